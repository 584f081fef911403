# SPDX-License-Identifier: GPL-3.0-or-later
"""Joining a transmitter or a receiver to a designer."""

from dataclasses import replace
from typing import Any

import pmt

from ..blocks.messages import announcement_to_pmt, deliveries_to_pmt
from ..blocks.reporter import reporter
from ..control.state.file_progress import Delivery
from ..control.wire.clients import DesignClient
from ..control.wire.messages import Announcement
from ..errors import InputError
from ..waveforms import SINGLE_CARRIER, Waveform, waveform_named
from .running import has_port
from .settings import LinkSettings


def chosen_waveform(settings: LinkSettings) -> Waveform:
    """The one that is asked for, or else the design's, or else the designer's.

    A design without bands serves OFDM too, as one band.
    """
    name, design = settings.waveform, settings.design
    if design and design.banded:
        if name and not waveform_named(name).wideband:
            raise InputError(
                f"{settings.design_file or 'this'} is a design for OFDM; "
                "drop --waveform, or design without bands"
            )
        name = name or design.waveform
    if name is None and settings.design_endpoint:
        client = DesignClient(settings.design_endpoint, lambda _: None, keys=settings.keys)
        name = client.ask_waveform()
    return waveform_named(name or SINGLE_CARRIER)


class Attachment:
    """A block's ties to a designer. Enter it before the flowgraph starts.

    Designs are posted straight to the block, since a subscriber block would keep the flowgraph
    from ending with its input.
    """

    def __init__(
        self,
        block: Any,
        settings: LinkSettings,
        waveform: Waveform,
        antennas: int = 0,
        encoder: Any = None,
        is_sounding_fixed: bool = False,
        is_layout_fixed: bool = False,
    ) -> None:
        self.reporter: reporter | None = None
        self._block, self._settings, self._encoder = block, settings, encoder
        self._client = None
        self._is_sounding_fixed, self._is_layout_fixed = is_sounding_fixed, is_layout_fixed
        if settings.design_endpoint:
            self._client = DesignClient(
                settings.design_endpoint,
                self._post,
                antennas,
                settings.keys,
                self._post_deliveries,
                waveform.name,
            )

    def add_reporter(self, top: Any, ports: tuple[str, ...], **options: Any) -> None:
        """On these ports of the block, if the settings have a report endpoint."""
        if endpoint := self._settings.report_endpoint:
            keys, device = self._settings.keys, self._settings.device
            self.reporter = reporter(endpoint, keys=keys, device=device, **options)
            for port in (*ports, "pattern"):
                top.msg_connect(self._block, port, self.reporter, port)
            if self._client:
                self._client.user = self.reporter.user()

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
        if self._is_layout_fixed:
            new = replace(new, layout=None)
        self._block.to_basic_block()._post(pmt.intern("design"), announcement_to_pmt(new))

    def _post_deliveries(self, deliveries: tuple[Delivery, ...]) -> None:
        if self._encoder and has_port(self._encoder, "delivery"):
            message = deliveries_to_pmt(deliveries)
            self._encoder.to_basic_block()._post(pmt.intern("delivery"), message)
