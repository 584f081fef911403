# SPDX-License-Identifier: GPL-3.0-or-later
"""What UHD's calls cannot tell of a USRP. The pages and files named are UHD's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from .rates import same


@dataclass(frozen=True)
class Family:
    models: str  # matches the start of UHD's `mboard_id`
    # Sets of master clocks, one for each FPGA image. The choice is made as the device opens.
    clocks: tuple[tuple[float, ...], ...] = ()
    # An AD9361 takes any clock up to this one over the number of channels, and cannot run three.
    codec_clock: float | None = None
    timed_tuning: bool = True
    antenna_aliases: Mapping[str, str] = field(default_factory=dict)
    # In dB, to transmit and to receive through the cables of docs/lab.md.
    cable_gains: tuple[float, ...] = ()
    note: str = ""
    lock_remedy: str = "check the reference, or try another frequency"
    # Below this frequency, phases repeat only with this in the address.
    low_band_argument: tuple[float, str] = (0, "")
    has_usb: bool = False

    def clocks_beside(self, present: float) -> tuple[float, ...]:
        """The master clocks of the FPGA image that runs on this one."""
        images = (clocks for clocks in self.clocks if any(same(present, c) for c in clocks))
        return next(images, (present,))


UNKNOWN = Family("")
FAMILIES = (
    # usrp_b200.dox; update_enables in b200_impl.cpp
    Family("b2[01]", codec_clock=61.44e6, cable_gains=(78, 58), has_usb=True),
    # usrp_x3x0.dox, calibration.dox; the notes on the UBX in dboards.dox
    Family(
        "x3[01]0|ni-2974",
        clocks=((200e6, 184.32e6),),
        cable_gains=(12, 28),
        note="run the three uhd_cal_* tools once, with nothing connected; with a UBX below 1 GHz, "
        "add dboard_clock_rate=20e6 to the address",
        lock_remedy="a UBX can fail so while its temp_comp_mode is off, and gr-uhd cannot turn "
        "that on; let the radio warm up, or try another frequency",
        low_band_argument=(1e9, "dboard_clock_rate=20e6"),
    ),
    # usrp_n3xx.dox. Its AD9371s are tuned by an untimed call (magnesium_ad9371_iface.cpp).
    Family(
        "n3[01]0", clocks=((125e6, 122.88e6, 153.6e6),), timed_tuning=False, cable_gains=(50, 60)
    ),
    Family("n32[01]", clocks=((245.76e6, 250e6, 200e6),)),
    # usrp_x4xx.dox, zbx_constants.hpp. RFNoC accepts a command time, but the tuning ignores it.
    Family(
        "x410",
        clocks=((245.76e6, 250e6), (491.52e6, 500e6)),
        timed_tuning=False,
        antenna_aliases={"TX/RX": "TX/RX0", "RX2": "RX1"},
        cable_gains=(45, 45),
    ),
    Family("x4", timed_tuning=False, antenna_aliases={"TX/RX": "TX/RX0", "RX2": "RX1"}),
)


def family_of(model: str) -> Family:
    return next((each for each in FAMILIES if re.match(each.models, model, re.I)), UNKNOWN)


def known_fault(uhd_version: str) -> str | None:
    """From UHD's tracker: "B210 streaming mode broken with UHD-4.1"."""
    if re.match(r"\D*0*4\.0*[01]\.", uhd_version):
        return "under UHD 4.0 and 4.1 a B2xx can stop receiving for good after one overflow"
    return None
