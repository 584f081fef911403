# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter and the receiver: packets at one end, samples at the other."""

import os
from typing import Any

import pmt

from .. import inputs
from ..native import native
from .arguments import as_int, input_errors
from .messages import DesignLike, design_message

# Finding and measuring the frames takes one thread, and keeps at most two more busy.
_USEFUL_THREADS = 3
# In seconds. A radio that shares the flowgraph takes up to two to start.
WARN_AFTER = 3.0


class transmitter(native.transmitter):
    """Packets in, one pulse-shaped stream for each antenna out.

    Data comes as PDUs on `packets`, as a byte stream, or as unpacked bits of your own code on
    `coded`. With no design it sends open loop. `amplitude` is the RMS over all antennas
    together, and is reduced where the scheme's peaks would clip. `mode` is "packed" (samples only
    while there is data), "continuous" (idle frames fill the gaps) or "burst" (packed, with UHD's
    burst tags). `sounding_interval` is in symbols; 0 is never. With a `pattern`, it sends that many
    frames of the test pattern in place of data, or "endless" ones.
    """

    def __init__(
        self,
        antennas: int,
        design: DesignLike | None = None,
        modulation: str = "qpsk",
        fec: str = "ctc-1/3",
        samples_per_symbol: int = 2,
        amplitude: float = 0.5,
        mode: str = "packed",
        sounding_interval: int = 0,
        pattern: int | str = 0,
    ) -> None:
        with input_errors():
            super().__init__(
                as_int("antennas", antennas),
                design_message(design),
                modulation,
                fec,
                as_int("samples_per_symbol", samples_per_symbol),
                amplitude,
                mode,
                int(sounding_interval),
            )
        self.set_pattern(pattern)

    def set_pattern(self, frames: int | str) -> None:
        """Before the flowgraph starts. 0 is none."""
        name = 'the pattern, unless "endless",'
        super().set_pattern(
            -1 if frames == "endless" else inputs.whole_number(name, frames, 0, 2**53)
        )

    def set_design(self, design: DesignLike | None) -> None:
        """Switch at the next frame; None is open loop."""
        with input_errors():
            super().set_design(design_message(design))

    def set_modulation(self, modulation: str) -> None:
        with input_errors():
            super().set_modulation(modulation)

    def set_fec(self, fec: str) -> None:
        with input_errors():
            super().set_fec(fec)

    def set_amplitude(self, amplitude: float) -> None:
        with input_errors():
            super().set_amplitude(amplitude)

    def set_sounding_interval(self, symbols: int) -> None:
        with input_errors():
            super().set_sounding_interval(int(symbols))

    def counts(self) -> dict[str, Any]:
        """Totals since the block was made."""
        return dict(pmt.to_python(super().counts()))


class receiver(native.receiver):
    """One antenna's samples in, at two a symbol; the packets that pass their CRC out.

    Each frame describes itself, so no design is needed. With `only_known`, frames are refused
    unless their design was given here or on the `design` port. `max_offset` is the largest
    carrier offset, as a fraction of the symbol rate. `shift` is where the signal lies in the
    input, as a fraction of the sample rate, and `mirrored` undoes a swap of I and Q.
    `threads` share the decoding, with the same results; 0 suits the cores that there are.
    If no frame has come `warn_after` seconds after the start, or by the end, it says so on standard
    error; 0 is never. With `pattern` it counts errors against the test pattern instead.
    """

    def __init__(
        self,
        design: DesignLike | None = None,
        only_known: bool = False,
        max_offset: float = 0.03,
        shift: float = 0.0,
        mirrored: bool = False,
        threads: int = 1,
        warn_after: float = WARN_AFTER,
        pattern: bool = False,
    ) -> None:
        with input_errors():
            super().__init__(design_message(design), only_known, max_offset)
        self.set_tuning(shift, mirrored)
        self.set_threads(threads)
        self.set_warn_after(warn_after)
        self.set_pattern(bool(pattern))

    def set_warn_after(self, seconds: float) -> None:
        """From the flowgraph's next start."""
        with input_errors():
            super().set_warn_after(seconds)

    def set_live_rate(self, sample_rate: float) -> None:
        """Of a radio's samples. If the receiver then falls behind, it does less for each frame."""
        with input_errors():
            super().set_live_rate(sample_rate)

    def set_threads(self, threads: int) -> None:
        """From the flowgraph's next start."""
        chosen = as_int("threads", threads, 0) or min(len(os.sched_getaffinity(0)), _USEFUL_THREADS)
        with input_errors():
            super().set_threads(chosen)

    def set_tuning(self, shift: float, mirrored: bool = False) -> None:
        """The frame that is arriving is lost."""
        with input_errors():
            super().set_tuning(shift, mirrored)

    def set_design(self, design: DesignLike | None) -> None:
        """Add a design to the recent ones that the receiver holds."""
        with input_errors():
            super().set_design(design_message(design))

    def counts(self) -> dict[str, Any]:
        """Totals since the block was made; `missing` lists [first, last] sequence numbers."""
        counts = dict(pmt.to_python(super().counts()))
        counts["missing"] = [list(gap) for gap in counts["missing"]]
        counts["causes"] = counts["causes"] or {}
        return counts
