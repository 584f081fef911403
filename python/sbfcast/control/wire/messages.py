# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers' reports and the designer's announcements. See docs/zmq.md."""

import secrets
from dataclasses import asdict, dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from ...design import Design
from ...errors import InputError
from ...files.design_file import design_figures, design_from_dict, design_to_dict
from ...schemes import BITS_PER_SYMBOL, CODES, MAX_ANTENNAS
from ...waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from ...wideband.layout import Layout, checked_layout
from ...wideband.response import EDGE, even_grid
from ..state.file_progress import USER_NAME, Delivery, Progress
from . import banded_text, packed_response
from .fields import (
    VERSION,
    WIDEBAND_VERSION,
    MessageError,
    choice_in,
    count_in,
    decode,
    encode,
    name_in,
    number_in,
)
from .pattern_report import PatternReport, PatternRequest
from .status_message import SchemeRequest
from .transmitter_report import TransmitterReport

# About twice what 64 antennas need at full precision.
MAX_REPORT_BYTES = 8 * 1024
MAX_DESIGN_BYTES = 1024 * 1024
# At 64 antennas, 52 frequencies take 18 kB, and 52 bands of one pair 4 MB.
MAX_WIDEBAND_REPORT_BYTES = 24 * 1024
MAX_BANDED_DESIGN_BYTES = 8 * MAX_DESIGN_BYTES
# The names of so many users that are left out take at most 140 kB.
MAX_LEFT_OUT = 2048
# The newest version of the frames' header that this release reads. See docs/air-format.md.
HEADER_VERSION = 2
# Release 0.1 drops a whole design message if it does not know a name in it. So a mode that has
# other names than these goes under keys of its own, which that release ignores.
_FIRST_NAMES = {
    None,
    "bpsk",
    "qpsk",
    "16qam",
    "64qam",
    "cc",
    *(f"ctc-{rate}" for rate in ("1/3", "1/2", "2/3", "3/4")),
}

# 120 dB of SNR: beyond any radio, and far from overflow in the solver.
_MAX_AMPLITUDE = 1e6


@dataclass(frozen=True, eq=False)
class Report:
    """One user's channel h (N), scaled so that |h w|^2 is the SNR of a unit-norm w.

    With a `spacing` it is N x S, on frequencies that are centred on the carrier and that share of
    the sample rate apart. The SNR is then a subcarrier's.

    Times are the receiver's own count of symbols. `time` is the sounding's. The last frame before
    it had `design_id`, `modulation` and `fec`, and that design was first heard at `design_time`.
    `information` is the mutual information of a coded bit in such frames, since the last report.
    `bursts` is the share of the latest soundings that met a burst of interference.
    """

    user: str
    channel: np.ndarray
    variance: float = 0.0
    session: str | None = None
    sequence: int | None = None
    snr_db: float | None = None
    packets: int | None = None
    loss: float | None = None
    progress: Progress | None = None
    spacing: float | None = None
    payload_bytes: int | None = None
    time: int | None = None
    design_id: int | None = None
    design_time: int | None = None
    modulation: str | None = None
    fec: str | None = None
    information: float | None = None
    header_version: int | None = None
    bursts: float | None = None

    @property
    def waveform(self) -> str:
        return SINGLE_CARRIER if self.spacing is None else OFDM

    @property
    def frequencies(self) -> np.ndarray | None:
        return None if self.spacing is None else even_grid(self.channel.shape[1], self.spacing)

    @property
    def layout(self) -> str:
        """Equal for two reports that fit in one group."""
        antennas, *others = self.channel.shape
        grid = f" at {others[0]} frequencies {self.spacing:.6g} apart" if others else ""
        return f"{antennas} antennas{grid}"


@dataclass(frozen=True, eq=False)
class Announcement:
    """A design, with the modulation, code and layout if rate control chose them.

    The transmitter is asked to sound at least every `sounding_interval` symbols, or if all is
    `still`, half as often as it would. Its frames are to hold at most `frame_share` of a full one.
    """

    design: Design
    modulation: str | None = None
    fec: str | None = None
    session: str | None = None
    sequence: int | None = None
    deliveries: tuple[Delivery, ...] = ()
    sounding_interval: int | None = None
    still: bool | None = None
    left_out: tuple[str, ...] = ()
    pattern: PatternRequest | None = None
    frame_share: float | None = None
    layout: Layout | None = None

    @property
    def key(self) -> tuple[int, str | None, str | None]:
        """Equal for two announcements that make a transmitter send the same data frames."""
        return self.design.id, self.modulation, self.fec

    def repeats(self, old: "Announcement | None") -> bool:
        """Whether it makes a transmitter do the same, sounding included."""
        asked = attrgetter("key", "layout", "sounding_interval", "still", "frame_share")
        return old is not None and asked(old) == asked(self)


# What a radio sends to the report socket.
AnyReport = Report | TransmitterReport | PatternReport


def new_session() -> str:
    """Names one run of a sender, so that its sequence numbers may start again."""
    return secrets.token_hex(8)


def is_stale(message: Report | Announcement, held: Report | Announcement | None) -> bool:
    """Whether the same run of the same sender has already sent something newer than this."""
    if held is None or message.sequence is None or held.sequence is None:
        return False
    return message.session == held.session and message.sequence < held.sequence


def check_user(name: str) -> str:
    if not isinstance(name, str) or not USER_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not a user name; use 1 to 64 letters, digits or _.:@/-")
    return name


def encode_report(report: AnyReport) -> bytes:
    if isinstance(report, PatternReport):
        return encode("pattern", report.as_fields())
    if isinstance(report, TransmitterReport):
        return encode("transmitter", vars(report))
    fields = {**vars(report), "progress": report.progress and asdict(report.progress)}
    if report.spacing is None:
        channel = {"re": report.channel.real.tolist(), "im": report.channel.imag.tolist()}
        return encode("report", {**fields, "channel": channel})
    response = packed_response.pack(report.channel, report.spacing)
    fields |= {"channel": None, "spacing": None, "response": response}
    return encode("report", fields, WIDEBAND_VERSION)


def decode_report(data: bytes) -> AnyReport | SchemeRequest:
    limit = MAX_WIDEBAND_REPORT_BYTES if b'"response"' in data else MAX_REPORT_BYTES
    fields = decode(("report", "transmitter", "scheme", "pattern"), data, limit)
    if fields["type"] == "scheme":
        return SchemeRequest.parse(fields)
    if fields["type"] == "pattern":
        return PatternReport.parse(fields)
    if fields["type"] == "transmitter":
        return TransmitterReport.parse(fields)
    user = name_in(fields, "user")
    if user is None:
        raise MessageError("user is missing")
    if fields["version"] == VERSION:
        channel, spacing = _channel(fields.get("channel")), None
    else:
        channel, spacing = _response(fields.get("response"))
    return Report(
        user,
        channel,
        number_in(fields, "variance", 0, _MAX_AMPLITUDE**2) or 0.0,
        name_in(fields, "session"),
        count_in(fields, "sequence"),
        number_in(fields, "snr_db", -200, 200),
        count_in(fields, "packets"),
        loss=number_in(fields, "loss", 0, 1),
        progress=_progress(fields.get("progress")),
        spacing=spacing,
        payload_bytes=count_in(fields, "payload_bytes"),
        time=count_in(fields, "time"),
        design_id=count_in(fields, "design_id"),
        design_time=count_in(fields, "design_time"),
        modulation=choice_in(fields, "modulation", tuple(BITS_PER_SYMBOL)),
        fec=choice_in(fields, "fec", CODES),
        information=number_in(fields, "information", 0, 1),
        header_version=count_in(fields, "header_version"),
        bursts=number_in(fields, "bursts", 0, 1),
    )


def encode_announcement(announcement: Announcement) -> bytes:
    design = announcement.design
    deliveries = [each.as_dict() for each in announcement.deliveries] or None
    fields = {
        **vars(announcement),
        "deliveries": deliveries,
        "layout": announcement.layout and announcement.layout._asdict(),
        "left_out": announcement.left_out or None,
        "pattern": announcement.pattern and announcement.pattern._asdict(),
    }
    if not {announcement.modulation, announcement.fec} <= _FIRST_NAMES:
        for key in ("modulation", "fec"):
            fields[f"{key}_v2"] = fields.pop(key)
    if not design.banded:
        return encode("design", fields | {"design": design_to_dict(design)})
    # No name can hold a quote or a brace, so this is where the design's own object opens.
    opening = b'"design":{'
    message = encode("design", fields | {"design": design_figures(design)})
    return message.replace(opening, opening + banded_text.matrix_fields(design).encode() + b",", 1)


def encode_waveform(waveform: str) -> bytes:
    """What a designer publishes until it has a design, so that its peers know how to begin."""
    return encode("design", {"waveform": waveform}, WIDEBAND_VERSION)


def decode_published(data: bytes) -> Announcement | str:
    """An announcement, or else the waveform of a designer that has no design yet."""
    limit = MAX_BANDED_DESIGN_BYTES if b'"bands"' in data else MAX_DESIGN_BYTES
    fields = decode(("design",), data, limit)
    if fields["version"] == VERSION:
        return _announcement(fields)
    waveform = choice_in(fields, "waveform", tuple(WAVEFORMS))
    if waveform is None:
        raise MessageError("waveform is missing")
    return waveform


def decode_announcement(data: bytes) -> Announcement:
    published = decode_published(data)
    if not isinstance(published, Announcement):
        raise MessageError("it holds no design")
    return published


def _announcement(fields: dict[str, Any]) -> Announcement:
    try:
        design = design_from_dict(fields.get("design"))
        layout = checked_layout(fields.get("layout"))
    except InputError as error:
        raise MessageError(str(error)) from error
    left_out = fields.get("left_out")
    ending = "_v2" if fields.keys() & {"modulation_v2", "fec_v2"} else ""
    return Announcement(
        design,
        choice_in(fields, f"modulation{ending}", tuple(BITS_PER_SYMBOL)),
        choice_in(fields, f"fec{ending}", CODES),
        name_in(fields, "session"),
        count_in(fields, "sequence"),
        deliveries=Delivery.list_from(fields.get("deliveries")),
        sounding_interval=count_in(fields, "sounding_interval") or None,
        still=fields.get("still") is True or None,
        frame_share=number_in(fields, "frame_share", 0, 1) or None,
        layout=layout,
        left_out=tuple(each for each in left_out if isinstance(each, str))
        if isinstance(left_out, list)
        else (),
        pattern=PatternRequest.parse(fields.get("pattern")),
    )


def _progress(value: Any) -> Progress | None:
    progress = Progress.parse(value)
    if value is not None and progress is None:
        raise MessageError("progress does not have object, run, needed and total")
    return progress


def _response(value: Any) -> tuple[np.ndarray, float]:
    """The channel, antennas x frequencies, and their spacing."""
    fields = value if isinstance(value, dict) else {}
    antennas, spacing = count_in(fields, "antennas"), number_in(fields, "spacing", 1e-6, 1)
    scale = number_in(fields, "scale", 0, _MAX_AMPLITUDE / 2**15)
    if antennas is None or spacing is None or scale is None:
        raise MessageError("response does not have antennas, spacing, scale and data")
    if not 1 <= antennas <= MAX_ANTENNAS:
        raise MessageError(f"response does not have 1 to {MAX_ANTENNAS} antennas", "wrong_size")
    try:
        channel = packed_response.unpack(fields.get("data"), antennas, scale)
    except ValueError as error:
        raise MessageError("response's data is not Base64 with 4 bytes an entry") from error
    if spacing * (channel.shape[1] - 1) / 2 > EDGE:
        raise MessageError("response's frequencies reach beyond the waveform's edges")
    return channel, spacing


def _channel(value: Any) -> np.ndarray:
    parts: list[Any] = [value.get("re"), value.get("im")] if isinstance(value, dict) else [None]
    if not all(isinstance(part, list) for part in parts) or len(parts[0]) != len(parts[1]):
        raise MessageError("channel does not have lists re and im of one length")
    if not 1 <= len(parts[0]) <= MAX_ANTENNAS:
        raise MessageError(f"channel does not have 1 to {MAX_ANTENNAS} entries", "wrong_size")
    for entry in parts[0] + parts[1]:
        if type(entry) not in (int, float) or not abs(entry) <= _MAX_AMPLITUDE:
            raise MessageError(f"channel holds something other than numbers to {_MAX_AMPLITUDE:g}")
    return np.array(list(map(complex, *parts)))
