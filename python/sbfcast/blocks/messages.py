# SPDX-License-Identifier: GPL-3.0-or-later
"""The PMT messages that the blocks exchange, to and from Python values."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pmt

from ..control.state.file_progress import Delivery
from ..control.wire.messages import Announcement
from ..design import Design
from ..errors import InputError
from ..files.design_file import load_design
from ..native import native
from ..wideband.layout import Layout

DesignLike = Design | str | PathLike[str]


def as_design(design: DesignLike) -> Design:
    """The design itself, or the one in the file that it names."""
    if isinstance(design, Design):
        return design
    if isinstance(design, str | PathLike):
        return load_design(str(design))
    raise InputError(
        f"a design is the result of make_design or a file name, not {type(design).__name__}"
    )


def complex_vector(values: Any) -> Any:
    """An array as a c32 PMT vector, row by row."""
    flat = np.asarray(values, dtype=np.complex64).ravel()
    return pmt.init_c32vector(flat.size, flat.tolist())


def design_to_pmt(
    design: Design,
    modulation: str | None = None,
    fec: str | None = None,
    layout: Sequence[int] | None = None,
) -> Any:
    """The message for a `design` port. A mode or a `Layout` also sets the transmitter's."""
    fields = {
        "id": pmt.from_long(design.id),
        "scheme": pmt.intern(design.scheme),
        "seed": pmt.from_long(design.seed),
        "antennas": pmt.from_long(design.antennas),
        "rank": pmt.from_long(design.factor.shape[-1]),
        "factor": complex_vector(design.factor),
        "covariance": complex_vector(design.covariance),
    }
    if design.banded:
        fields["bands"] = pmt.from_long(design.bands)
    if design.advances:
        fields["advances"] = pmt.init_s32vector(design.antennas, design.advances)
    for key, name in (("modulation", modulation), ("fec", fec)):
        if name is not None:
            fields[key] = pmt.intern(name)
    if layout is not None:
        fields |= {key: pmt.from_long(size) for key, size in Layout(*layout)._asdict().items()}
    message = pmt.make_dict()
    for key, value in fields.items():
        message = pmt.dict_add(message, pmt.intern(key), value)
    return message


def announcement_to_pmt(new: Announcement) -> Any:
    """The same, with what the designer asks of the soundings, the frames and the test pattern."""
    message = design_to_pmt(new.design, new.modulation, new.fec, new.layout)
    for key in ("sounding_interval", "still", "frame_share"):
        if value := getattr(new, key):
            message = pmt.dict_add(message, pmt.intern(key), pmt.to_pmt(value))
    for key, number in new.pattern._asdict().items() if new.pattern else ():
        message = pmt.dict_add(message, pmt.intern(key), pmt.to_pmt(number))
    return message


def deliveries_to_pmt(deliveries: tuple[Delivery, ...]) -> Any:
    """The message for a `delivery` port."""
    return pmt.to_pmt([each.as_dict() for each in deliveries])


def design_message(design: DesignLike | None) -> Any:
    """What a C++ block takes for its design. None, or GRC's empty file name, is no design."""
    if design is None or (isinstance(design, str) and not design):
        return pmt.PMT_NIL
    return design_to_pmt(as_design(design))


def stored_values(store: Any) -> list[Any]:
    """What a `message_debug` block got on `store`. A PDU is a pair of a dict and an array."""
    port = pmt.intern("store")
    messages = [store.get_message(index) for index in range(store.num_messages())]
    # A flowgraph can end with the last messages still in the block's queue.
    messages += [store.delete_head_nowait(port) for _ in range(store.nmsgs(port))]
    return [native.value_of(message) for message in messages]
