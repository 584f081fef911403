# SPDX-License-Identifier: GPL-3.0-or-later
"""What the cable between the host and a USRP carries."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .families import Family

BYTES_PER_SAMPLE = 4
# The share of a link's rate that is left for samples, after headers and flow control.
_PAYLOAD = 0.8
# Bytes a second. Those of USB are UHD's (b200_impl.hpp).
_USB_2, _USB_3, _GIGABIT = 53.248e6, 500e6, 125e6
_USB_3_MEGABITS = 5000
USB_DEVICES = Path("/sys/bus/usb/devices")


@dataclass(frozen=True)
class Link:
    name: str
    bytes_per_second: float
    bus: str = ""  # devices on one USB bus share it
    remedy: str = ""


def link_of(family: Family, serial: str) -> Link:
    """gr-uhd does not tell, so Linux is asked. Where it does not know, the slower kind is taken."""
    if not family.has_usb:
        return Link(
            "gigabit Ethernet, if it is that,", _GIGABIT, "", "10 gigabit carries ten times"
        )
    for folder in sorted(USB_DEVICES.glob("*")):
        try:
            if (folder / "serial").read_text().strip() != serial:
                continue
            megabits = float((folder / "speed").read_text())
            bus = (folder / "busnum").read_text().strip()
        except (OSError, ValueError):
            continue
        if megabits >= _USB_3_MEGABITS:
            return Link(f"USB 3 on bus {bus}", _USB_3, bus)
        return Link(f"USB 2 on bus {bus}", _USB_2, bus, "use a USB 3 port and cable")
    return Link("USB 2, if it is that,", _USB_2, "", "USB 3 carries nine times")


def tightest(boards: Sequence[tuple[Link, int]]) -> tuple[Link, int]:
    """The link that fills first, and the channels on it. Each board has a link and channels."""
    on_bus: Counter[str] = Counter()
    for link, channels in boards:
        on_bus[link.bus] += channels
    loads = [(link, on_bus[link.bus] if link.bus else channels) for link, channels in boards]
    return min(loads, key=lambda load: highest_rate(*load))


def highest_rate(link: Link, channels: int) -> float:
    return _PAYLOAD * link.bytes_per_second / BYTES_PER_SAMPLE / channels
