# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that join `tx` and `rx` to a designer."""

import argparse
from dataclasses import replace
from typing import Any

import pmt

from .. import inputs
from ..blocks.messages import announcement_to_pmt, deliveries_to_pmt
from ..blocks.ofdm import ofdm_receiver, ofdm_transmitter
from ..blocks.reporter import reporter
from ..control.policy.motion.pacing import AIR_TIMES
from ..control.state.file_progress import Delivery
from ..control.wire.clients import DesignClient
from ..control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT
from ..control.wire.messages import Announcement
from ..errors import InputError
from ..flowgraphs.running import has_port
from ..wideband import OFDM, SINGLE_CARRIER

SOUNDING_INTERVALS = {name: times.usual_interval for name, times in AIR_TIMES.items()}


def add_arguments(parser: argparse.ArgumentParser, role: str) -> None:
    """`role` is "tx" or "rx"."""
    group = parser.add_argument_group("closed loop")
    group.add_argument(
        "--design-endpoint",
        nargs="?",
        const=DESIGN_ENDPOINT,
        metavar="ENDPOINT",
        help=f"follow a designer's designs (with no value: {DESIGN_ENDPOINT})",
    )
    if role == "tx":
        group.add_argument(
            "--sounding-interval",
            type=int,
            metavar="SYMBOLS",
            help=f"time between soundings, 0 for none (default: 0, or with --design-endpoint "
            f"{SOUNDING_INTERVALS[SINGLE_CARRIER]}; OFDM: {SOUNDING_INTERVALS[OFDM]} samples; "
            "the designer adapts only that default to how the users move)",
        )
    else:
        group.add_argument(
            "--report-endpoint",
            nargs="?",
            const=REPORT_ENDPOINT,
            metavar="ENDPOINT",
            help=f"report the channel to a designer (with no value: {REPORT_ENDPOINT})",
        )
        group.add_argument(
            "--user", metavar="NAME", help="name in reports (default: from host and process)"
        )
    group.add_argument("--keys", metavar="DIR", help="CURVE keys, from 'sbfcast keygen'")


def sounding_interval(args: argparse.Namespace, waveform: str) -> int:
    if args.sounding_interval is None:
        return SOUNDING_INTERVALS[waveform] if args.design_endpoint else 0
    return inputs.whole_number("--sounding-interval", args.sounding_interval, 0, 2**31 - 1)


class Attachment:
    """A block's ties to a designer. Enter it before the flowgraph starts.

    Designs are posted straight to the block, since a subscriber block would keep the flowgraph
    from ending with its input.
    """

    def __init__(
        self, block: Any, args: argparse.Namespace, antennas: int = 0, encoder: Any = None
    ) -> None:
        self.reporter: reporter | None = None
        self._block, self._encoder = block, encoder
        self._client = None
        self._is_sounding_fixed = getattr(args, "sounding_interval", None) is not None
        waveform = OFDM if isinstance(block, ofdm_transmitter | ofdm_receiver) else SINGLE_CARRIER
        if args.design_endpoint:
            self._client = DesignClient(
                args.design_endpoint,
                self._post,
                antennas,
                args.keys,
                self._post_deliveries,
                waveform,
            )

    def __enter__(self) -> "Attachment":
        if self._client:
            self._client.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._client:
            self._client.stop()

    def counts(self) -> dict[str, dict[str, int]]:
        """Empty if there is no designer."""
        counts = {"subscriber": dict(self._client.counts)} if self._client else {}
        return {**counts, "reporter": self.reporter.counts()} if self.reporter else counts

    def _post(self, new: Announcement) -> None:
        if self._is_sounding_fixed:
            new = replace(new, sounding_interval=None, still=None)
        self._block.to_basic_block()._post(pmt.intern("design"), announcement_to_pmt(new))

    def _post_deliveries(self, deliveries: tuple[Delivery, ...]) -> None:
        if self._encoder and has_port(self._encoder, "delivery"):
            message = deliveries_to_pmt(deliveries)
            self._encoder.to_basic_block()._post(pmt.intern("delivery"), message)


def attach_transmitter(
    top_block: Any, tx: Any, args: argparse.Namespace, encoder: Any
) -> Attachment:
    if args.keys and not args.design_endpoint:
        raise InputError("--keys protects nothing here; add --design-endpoint")
    return Attachment(tx, args, tx.output_signature().max_streams(), encoder)


def attach_receiver(top_block: Any, rx: Any, args: argparse.Namespace) -> Attachment:
    if args.keys and not (args.design_endpoint or args.report_endpoint):
        raise InputError("--keys protects nothing here; add --report-endpoint")
    if args.user and not args.report_endpoint:
        raise InputError("--user names this receiver in reports; add --report-endpoint")
    attachment = Attachment(rx, args)
    if args.report_endpoint:
        attachment.reporter = reporter(args.report_endpoint, user=args.user or "", keys=args.keys)
        for port in ("sounding", "frames"):
            top_block.msg_connect(rx, port, attachment.reporter, port)
    return attachment
