# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter and the receiver with the OFDM waveform."""

from ..native import native
from ..wideband.layout import Layout
from .arguments import as_int, input_errors
from .link import WARN_AFTER, receiver, transmitter
from .messages import DesignLike, design_message

FFT_SIZE, PREFIX, PILOT_PERIOD = Layout()


class ofdm_transmitter(transmitter):
    """Packets in, one OFDM stream for each antenna out, with the ports of `transmitter`.

    The design may have a factor for each band. `fft_size` is 128, 256, 512 or 1024. `prefix` is an
    even number of samples from 10 to half of that; the first 10 shape the spectrum, and the rest
    hold echoes. `sounding_interval` is in samples. Each subcarrier has a pair of pilots in every
    `pilot_period` symbols: 16, 32, 64 or 128.
    """

    def __init__(
        self,
        antennas: int,
        design: DesignLike | None = None,
        modulation: str = "qpsk",
        fec: str = "ctc-1/3",
        fft_size: int = FFT_SIZE,
        prefix: int = PREFIX,
        amplitude: float = 0.5,
        mode: str = "packed",
        sounding_interval: int = 0,
        pilot_period: int = PILOT_PERIOD,
        pattern: int | str = 0,
    ) -> None:
        with input_errors():
            native.transmitter.__init__(
                self,
                as_int("antennas", antennas),
                design_message(design),
                modulation,
                fec,
                as_int("fft_size", fft_size),
                as_int("prefix", prefix),
                amplitude,
                mode,
                int(sounding_interval),
            )
        self.set_layout(fft_size, prefix, pilot_period)
        self.set_pattern(pattern)

    def set_layout(self, fft_size: int, prefix: int, pilot_period: int) -> None:
        """From the next frame on."""
        sizes = Layout(fft_size, prefix, pilot_period)._asdict()
        with input_errors():
            super().set_layout(*(as_int(name, size, 1) for name, size in sizes.items()))


class ofdm_receiver(receiver):
    """One antenna's samples in, at the transmitter's rate; packets out, as from `receiver`.

    Each frame states its own FFT size, prefix and bands. `max_offset` is a fraction of the sample
    rate. Reports give the channel at each of their `frequencies`.
    """

    def __init__(
        self,
        design: DesignLike | None = None,
        only_known: bool = False,
        max_offset: float = 0.03,
        shift: float = 0.0,
        mirrored: bool = False,
        threads: int = 0,
        warn_after: float = WARN_AFTER,
        pattern: bool = False,
    ) -> None:
        with input_errors():
            native.receiver.__init__(
                self, native.Ofdm(), design_message(design), only_known, max_offset
            )
        self.set_tuning(shift, mirrored)
        self.set_threads(threads)
        self.set_warn_after(warn_after)
        self.set_pattern(bool(pattern))
