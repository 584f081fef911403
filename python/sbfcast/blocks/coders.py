# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo code and the LDPC code, as coder objects for the stock FEC blocks.

The turbo code is IEEE 802.16e's. Its `info_bits` is one of 17 block sizes, from 48 to 4800, and its
`rate` is "1/3", "1/2", "2/3" or "3/4". The LDPC code is 5G NR's. Its `rate` is that of one of the
transmitter's LDPC codes, and its `info_bits` from 80 to 8448, or to 3840 at a rate of 1/4 and
under. Each FEC block needs an object of its own.
"""

from collections.abc import Callable
from typing import Any

from ..native import native
from ..schemes import LDPC_ITERATIONS
from .arguments import as_int, input_errors


def _make(factory: Callable[..., Any], info_bits: int, rate: str, *more: object) -> Any:
    with input_errors():
        return factory(as_int("info_bits", info_bits, 0), str(rate), *more)


class ctc_encoder:
    @staticmethod
    def make(info_bits: int = 960, rate: str = "1/3") -> Any:
        """A `fec.generic_encoder`: unpacked bits in and out."""
        return _make(native.make_ctc_encoder, info_bits, rate)


class ctc_decoder:
    @staticmethod
    def make(
        info_bits: int = 960, rate: str = "1/3", iterations: int = 10, early_stop: bool = False
    ) -> Any:
        """A `fec.generic_decoder`: float LLRs of any scale in, positive for 1; unpacked bits out.

        With `early_stop`, a codeword is finished once an iteration leaves no bit in doubt.
        """
        count = as_int("iterations", iterations, 0)
        return _make(native.make_ctc_decoder, info_bits, rate, count, bool(early_stop))


class ldpc_encoder:
    @staticmethod
    def make(info_bits: int = 8448, rate: str = "1/2") -> Any:
        """A `fec.generic_encoder`: unpacked bits in and out."""
        return _make(native.make_ldpc_encoder, info_bits, rate)


class ldpc_decoder:
    @staticmethod
    def make(
        info_bits: int = 8448,
        rate: str = "1/2",
        iterations: int = LDPC_ITERATIONS,
        early_stop: bool = True,
    ) -> Any:
        """A `fec.generic_decoder`: float LLRs of any scale in, positive for 1; unpacked bits out.

        With `early_stop`, a codeword is finished once its information passes the parity checks.
        """
        count = as_int("iterations", iterations, 0)
        return _make(native.make_ldpc_decoder, info_bits, rate, count, bool(early_stop))
