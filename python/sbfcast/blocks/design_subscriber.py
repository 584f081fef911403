# SPDX-License-Identifier: GPL-3.0-or-later
"""The design subscriber block: ZMQ to a message port."""

from pathlib import Path

import pmt

from ..control.state.file_progress import Delivery
from ..control.wire.clients import DesignClient
from ..control.wire.endpoints import DESIGN_ENDPOINT
from ..control.wire.messages import Announcement
from ..design import Design
from .lifetime import kept_block
from .messages import announcement_to_pmt, deliveries_to_pmt

_DESIGN, _DELIVERY = pmt.intern("design"), pmt.intern("delivery")


class design_subscriber(kept_block):
    """Puts a designer's current design, and each later one, on the `design` port.

    The `delivery` port tells a file encoder who has its files. Either end may start first, or
    restart. Like any message source, it runs until the flowgraph is stopped.

    Args:
        endpoint: the designer's design endpoint.
        antennas: drop designs of another size. 0 takes any.
        keys: a folder from `sbfcast keygen`, if the designer uses CURVE.
        waveform: with "single-carrier", drop designs that are for OFDM. None takes any.
    """

    def __init__(
        self,
        endpoint: str = DESIGN_ENDPOINT,
        *,
        antennas: int = 0,
        keys: str | Path | None = None,
        waveform: str | None = None,
    ) -> None:
        super().__init__("sbfcast_design_subscriber")
        self._client = DesignClient(
            endpoint, self._publish, antennas, keys, self._publish_deliveries, waveform
        )
        self.message_port_register_out(_DESIGN)
        self.message_port_register_out(_DELIVERY)

    def start(self) -> bool:
        self._client.start()
        return True

    def stop(self) -> bool:
        self._client.stop()
        return True

    def design(self) -> Design | None:
        """The newest design."""
        current = self._client.current
        return current.design if current else None

    def deliveries(self) -> tuple[Delivery, ...]:
        """Who has which files, as the designer last said."""
        current = self._client.current
        return current.deliveries if current else ()

    def counts(self) -> dict[str, int]:
        """Designs passed on, and messages dropped, by the causes in docs/zmq.md."""
        return dict(self._client.counts)

    def _publish(self, new: Announcement) -> None:
        self.message_port_pub(_DESIGN, announcement_to_pmt(new))

    def _publish_deliveries(self, deliveries: tuple[Delivery, ...]) -> None:
        self.message_port_pub(_DELIVERY, deliveries_to_pmt(deliveries))
