# SPDX-License-Identifier: GPL-3.0-or-later
"""What a transmission is asked to do. Each field is named as its flag of `sbfcast tx`."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...radio.sample_socket import is_endpoint
from ...radio.settings import DEFAULT_SAMPLE_RATE
from ..settings import LinkSettings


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

    @property
    def input(self) -> str:
        """The first of the inputs. Only files under the erasure code may be several."""
        return self.inputs[0] if self.inputs else ""

    @property
    def is_live(self) -> bool:
        """Whether the samples leave in real time."""
        return self.has_radio or is_endpoint(self.output)
