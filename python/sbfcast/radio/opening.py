# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a gr-uhd block, and learning what is behind it. Nothing is sent or tuned here."""

import re
from collections.abc import Sequence
from typing import Any

from gnuradio import uhd

from ..errors import InputError
from .checks import DRIVER_ERRORS, explained
from .families import family_of

# A B2xx's queue of received USB frames, of 2040 samples each. UHD's 16 last 1.6 ms at 20 MS/s,
# which is less than a time slice. These last 26 ms, and four radios fit Linux's 16 MB for USB.
_RECEIVE_FRAMES = 256
# What multi_usrp.cpp and multi_usrp_rfnoc.cpp say of a channel that the radio lacks.
_NO_SUCH_CHANNEL = re.compile("out of range for configured|Invalid [RT]X channel")


def too_few_channels(count: int | str, channels: Sequence[int], transmit: bool) -> InputError:
    kind = "transmit" if transmit else "receive"
    return InputError(
        f"the radio has {count} {kind} channels, and {list(channels)} are "
        "asked for, counting from 0; use fewer or other channels, or add a device"
    )


def with_deep_queue(address: str) -> str:
    """The address to stream from. A queue is sized as the radio opens, so it is looked up first."""
    if "num_recv_frames" in address:
        return address
    try:
        found = [each.to_string() for each in uhd.find(uhd.device_addr(address))]
    except DRIVER_ERRORS:  # opening will say what is wrong
        return address
    product = re.search(r"(?:^|,)product=([^,]*)", found[0]) if found else None
    if not product or not family_of(product[1]).has_usb:
        return address
    return f"{address},num_recv_frames={_RECEIVE_FRAMES}".lstrip(",")


def open_block(address: str, channels: Sequence[int], transmit: bool) -> Any:
    make = uhd.usrp_sink if transmit else uhd.usrp_source
    with explained(
        f"cannot open the radio {address!r}",
        "check its cable and power, that no other program has it, and uhd_find_devices",
    ):
        try:
            return make(address, uhd.stream_args(cpu_format="fc32", channels=list(channels)))
        except DRIVER_ERRORS as error:
            # A block reads some of its channels' settings as it opens.
            if _NO_SUCH_CHANNEL.search(str(error)):
                raise too_few_channels("too few", channels, transmit) from error
            raise


def channel_count(usrp: Any) -> int:
    return sum(len(usrp.get_subdev_spec(board).split()) for board in range(usrp.get_num_mboards()))


def identity(usrp: Any) -> dict[str, str]:
    """UHD's `mboard_id`, `mboard_serial` and the like, as far as the device states them."""
    try:
        return dict(usrp.get_usrp_info(0))
    except DRIVER_ERRORS:
        return {}


def named_clock(address: str) -> float | None:
    """The master clock that the user has put in the address."""
    found = re.search(r"(?:^|,)\s*master_clock_rate\d*\s*=\s*([^,;]*)", address)
    try:
        return float(found[1]) if found else None
    except ValueError:
        raise InputError(f"master_clock_rate in {address!r} is no number; give it in Hz") from None
