# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps a Python block alive while a flowgraph holds it.

GNU Radio owns only the C++ half of such a block. If the caller drops the Python half, as in
`top.msg_connect(rx, "sounding", sbfcast.reporter(), "sounding")`, the flowgraph calls freed memory.
"""

import gc
import sys
from collections.abc import Callable, Mapping
from typing import Any

from gnuradio import gr

from ..native import native

_orphans: list["kept_block"] = []
# By the id of their block; see `_keep`.
_parts: dict[int, tuple[object, ...]] = {}


def release_orphans() -> None:
    """Free those whose flowgraphs have gone since, and so any radio that they hold open."""
    unused = [block for block in _orphans if not block._is_held()]
    if unused:
        _orphans[:] = [block for block in _orphans if block not in unused]
        for identity in map(id, unused):
            _parts.pop(identity, None)
        del unused
        gc.collect()


class kept_block(gr.basic_block):
    """A block with message ports, and one input and one output if there is a `stream` type."""

    def __init__(self, name: str, stream: type | None = None) -> None:
        release_orphans()
        gr.basic_block.__init__(self, name, stream and [stream], stream and [stream])
        self._own_owners = native.owners(self.gateway)

    def _add_ports(self, handlers: Mapping[Any, Callable[[Any], Any]], *outputs: Any) -> None:
        """Registers a message input for each of the handlers, and these message outputs."""
        for port, handler in handlers.items():
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)
        for port in outputs:
            self.message_port_register_out(port)

    def _keep(self, *parts: object) -> None:
        """Python closes the files and generators of a dropped block, even if it is then kept.

        These parts are spared. None may refer to the block, or it would never be freed.
        """
        _parts[id(self)] = parts

    def _is_held(self) -> bool:
        return bool(native.owners(self.gateway) > self._own_owners)

    def __del__(self) -> None:
        if sys.is_finalizing():
            return
        if "_own_owners" in vars(self) and self._is_held():
            _orphans.append(self)
        else:
            _parts.pop(id(self), None)
