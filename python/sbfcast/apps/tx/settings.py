# SPDX-License-Identifier: GPL-3.0-or-later
"""What a transmission is asked to do. Each field is named as its flag of `sbfcast tx`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...errors import InputError
from ...radio.sample_socket import is_endpoint
from ...radio.settings import DEFAULT_SAMPLE_RATE
from ..settings import LinkSettings

AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class TxSettings(LinkSettings):
    inputs: Sequence[str] = ()
    pattern: int | str | None = None
    repair: float | str | None = None
    repair_delay: float | None = None
    delay: float = 0.0

    antennas: int | None = None
    mod: str = "qpsk"
    fec: str = "ctc-1/3"
    amplitude: float = 0.5
    samples_per_symbol: int | None = None
    fft_size: int | None = None
    prefix: int | None = None
    pilot_period: int | None = None
    sounding_interval: int | None = None

    output: str | None = None
    rate: float = DEFAULT_SAMPLE_RATE
    burst: bool = False
    max_delay: float | None = None

    def with_mode(self) -> "TxSettings":
        """With the design's mode in place of `auto`. Sizes that were given stay."""
        if self.mod != AUTO:
            return self
        if self.fec != TxSettings.fec:
            raise InputError("--mod auto chooses the code too; drop --fec")
        mode = self.design and self.design.mode
        if not mode and self.design_endpoint:
            return replace(self, mod=TxSettings.mod)
        if not mode:
            raise InputError(
                "--mod auto needs a design that states its mode; make one with this release's "
                "'sbfcast design', and give it as --design"
            )
        is_given = any((self.fft_size, self.prefix, self.pilot_period))
        sizes = mode.layout._asdict() if mode.layout and not is_given else {}
        return replace(self, mod=mode.modulation, fec=mode.fec, **sizes)

    @property
    def input(self) -> str:
        """The first of the inputs. Only files under the erasure code may be several."""
        return self.inputs[0] if self.inputs else ""

    @property
    def is_live(self) -> bool:
        """Whether the samples leave in real time."""
        return self.has_radio or is_endpoint(self.output)
