# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer block: a DesignService with message ports."""

import logging
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from .. import inputs
from ..control.service import WARN_AFTER, DesignService
from ..control.settings import Settings
from ..control.status import MAPS
from ..control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT
from ..control.wire.messages import Announcement, MessageError
from ..design import Design
from ..design.own import SchemeLike
from ..errors import InputError
from ..waveforms import waveform_named
from ..wideband import Response
from .lifetime import kept_block
from .messages import announcement_to_pmt

logger = logging.getLogger(__name__)

_CHANNEL, _DESIGN, _STATUS = map(pmt.intern, ("channel", "design", "status"))


class _Automatic(float):
    """A default that was released as a number. The same number from a caller is kept to."""


_AUTOMATIC, _LEARNED = _Automatic(0.0), _Automatic(2.0)


class designer(kept_block):
    """Designs transmit weights on its own thread, and publishes them on a port and over ZMQ.

    Ports: `channel` in (a matrix); `design` and `status` out. docs/closed-loop.md lists their
    contents. It serves its sockets from when it is made, so it needs no connection. If it has
    one, then like any message source it runs until the flowgraph is stopped.

    Args:
        channels: a matrix to design for, users x antennas. None designs from reports. For OFDM
            it may be users x antennas x subcarriers, which lie `spacing` sample rates apart.
        antennas: refuse channels of another size. 0 takes the size from the first one.
        scheme, seed, refine, antenna_limit, codebook_size, bands: as for `make_design`. The scheme
            may also be a design file. If a function fails or is slow, the last design stays.
        power_db: the transmit power for a given matrix. Reports already include it.
        design_endpoint, report_endpoint: where to bind. "" leaves that socket out.
        keys: a folder from `sbfcast keygen`, to turn CURVE on.
        min_snr_db: the weakest reporting users are left out until the rest can have this SNR.
            By default, and with None, it is what the slowest mode in use needs.
        rate_control: also choose the modulation and code, with `margin_db` to spare. By default,
            and with None, that is learned from what the receivers measure.
        interval: the least time between two redesigns from reports, in seconds.
        expiry: a user that sends no report for this many seconds is forgotten.
        max_users: reports from users beyond this number are dropped.
        waveform: "single-carrier" or "ofdm". Reports of the other are counted and dropped.
        save_channels: a .npy file to which each reported channel is added, with its time and name.
        moving_interval: takes the place of `interval` while users move.
        fixed_sounding: never ask the transmitter to sound more often, or less.
        warn_after: say so if no report has come this many seconds after the start; 0 is never.
        allow_scheme_change: let `sbfcast dashboard` choose a built-in scheme, or this `scheme`.
    """

    def __init__(
        self,
        channels: Any = None,
        *,
        antennas: int = Settings.antennas,
        scheme: SchemeLike = Settings.scheme,
        power_db: float = Settings.power_db,
        seed: int = Settings.seed,
        refine: bool = Settings.refine,
        antenna_limit: float | None = Settings.antenna_limit,
        design_endpoint: str = DESIGN_ENDPOINT,
        report_endpoint: str = REPORT_ENDPOINT,
        keys: str | Path | None = None,
        min_snr_db: float | None = _AUTOMATIC,
        rate_control: bool = Settings.rate_control,
        margin_db: float | None = _LEARNED,
        interval: float = Settings.interval,
        expiry: float = Settings.expiry,
        max_users: int = Settings.max_users,
        codebook_size: int | None = Settings.codebook_size,
        waveform: str = Settings.waveform,
        bands: int | None = Settings.bands,
        spacing: float | None = None,
        save_channels: str | Path | None = None,
        moving_interval: float = Settings.moving_interval,
        fixed_sounding: bool = Settings.fixed_sounding,
        warn_after: float = WARN_AFTER,
        allow_scheme_change: bool = False,
    ) -> None:
        super().__init__("sbfcast_designer")
        given = locals() | {"min_snr_db": None if min_snr_db is _AUTOMATIC else min_snr_db}
        given["margin_db"] = None if margin_db is _LEARNED else margin_db
        settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
        if spacing is not None and not waveform_named(waveform).wideband:
            raise InputError("a spacing is for a wideband design; choose the waveform ofdm")
        self._spacing = spacing
        self._service = DesignService(
            settings,
            design_endpoint,
            report_endpoint,
            keys,
            self._on_grid(channels),
            self._publish_design,
            self._publish_status,
            save_channels,
            inputs.number("warn_after, in seconds,", warn_after, 0, 1e6),
            allow_scheme_change,
        )
        self._add_ports({_CHANNEL: self._take_channel}, _DESIGN, _STATUS)
        # GNU Radio never starts a block that has no connections, and sockets do not count.
        self._in_flowgraph = False
        self._service.start()

    def start(self) -> bool:
        self._in_flowgraph = True
        self._service.announce_again()
        try:
            self._service.start()
        except InputError as error:
            # Only a restart binds here. An exception would abort the process.
            logger.error("the designer cannot restart: %s", error)
        return True

    def stop(self) -> bool:
        self._in_flowgraph = False
        self._service.stop()
        return True

    def set_channels(self, channels: Any) -> None:
        """Design for this matrix from now on. None returns to the reports."""
        self._service.set_channels(self._on_grid(channels))

    def set_scheme(self, scheme: SchemeLike) -> None:
        """A function's file is read again."""
        self._service.configure(scheme=scheme)

    def set_power_db(self, power_db: float) -> None:
        self._service.configure(power_db=power_db)

    def set_min_snr_db(self, min_snr_db: float | None) -> None:
        self._service.configure(min_snr_db=min_snr_db)

    def set_margin_db(self, margin_db: float | None) -> None:
        self._service.configure(margin_db=margin_db)

    def design(self) -> Design | None:
        """The newest design."""
        current = self._service.current
        return current.design if current else None

    def status(self) -> dict[str, Any]:
        """What the `status` port last carried, with the counts of this moment."""
        return self._service.status()

    def endpoints(self) -> tuple[str, str]:
        """The design and report endpoints as bound, with any `*` port filled in."""
        return self._service.design_endpoint, self._service.report_endpoint

    def _on_grid(self, channels: Any) -> Any:
        if channels is None or self._spacing is None:
            return channels
        return Response.checked(channels, self._spacing)

    def _publish_design(self, new: Announcement) -> None:
        if self._in_flowgraph:
            self.message_port_pub(_DESIGN, announcement_to_pmt(new))

    def _publish_status(self, status: dict[str, Any]) -> None:
        # User names become PMT symbols, which are never freed, so this needs a subscriber.
        if self._in_flowgraph and not pmt.is_null(self.message_subscribers(_STATUS)):
            # A map goes as one vector, row by row: a PMT for each number would be slow.
            maps = {name: np.ravel(status[name]).astype(np.float32) for name in MAPS}
            self.message_port_pub(_STATUS, pmt.to_pmt(status | maps))

    def _take_channel(self, message: Any) -> None:
        try:
            self.set_channels(self._matrix(message))
        except ValueError as error:
            self._service.counts.drop("channel message", MessageError(str(error)))

    def _matrix(self, message: Any) -> Any:
        """From a PMT vector of rows, or a flat vector or PDU that holds the rows end to end."""
        if pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)):
            message = pmt.cdr(message)
        if pmt.is_vector(message):
            return pmt.to_python(message)
        if not pmt.is_uniform_vector(message):
            raise InputError("it is neither a vector of rows, a complex vector nor a PDU")
        entries, design = pmt.to_python(message), self.design()
        antennas = self._service.settings.antennas or (design.antennas if design else 0)
        if not antennas:
            raise InputError("a flat vector has no shape, so set the designer's antennas")
        if entries.size % antennas:
            raise InputError(f"{entries.size} entries do not make rows of {antennas}")
        return np.reshape(entries, (-1, antennas))
