# SPDX-License-Identifier: GPL-3.0-or-later
"""The messages on the wire, each one frame of versioned JSON. See docs/zmq.md."""

import json
import secrets
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...design import Design
from ...errors import InputError
from ...files.design_file import design_figures, design_from_dict, design_to_dict
from ...schemes import BITS_PER_SYMBOL, CODES, MAX_ANTENNAS
from ...wideband import OFDM, SINGLE_CARRIER, WAVEFORMS
from ...wideband.response import EDGE, even_grid
from ..state.file_progress import USER_NAME, Delivery, Progress
from . import banded_text, packed_response

VERSION = 1
# Of the messages that only OFDM needs. A release without it refuses them, and misreads none.
WIDEBAND_VERSION = 2
# About twice what 64 antennas need at full precision.
MAX_REPORT_BYTES = 8 * 1024
MAX_DESIGN_BYTES = 1024 * 1024
# At 64 antennas, 52 frequencies take 18 kB, and 52 bands of one pair 4 MB.
MAX_WIDEBAND_REPORT_BYTES = 24 * 1024
MAX_BANDED_DESIGN_BYTES = 8 * MAX_DESIGN_BYTES

# 120 dB of SNR: beyond any radio, and far from overflow in the solver.
_MAX_AMPLITUDE = 1e6
_MAX_COUNT = 2**53


class MessageError(ValueError):
    """A message to count and drop. `kind` names the counter."""

    def __init__(self, reason: str, kind: str = "malformed") -> None:
        super().__init__(reason)
        self.kind = kind


@dataclass(frozen=True, eq=False)
class Report:
    """One user's channel h (N), scaled so that |h w|^2 is the SNR of a unit-norm w.

    With a `spacing` it is N x S, on frequencies that are centred on the carrier and that share of
    the sample rate apart. The SNR is then a subcarrier's.

    Times are the receiver's own count of symbols. `time` is the sounding's. The last frame before
    it had `design_id`, `modulation` and `fec`, and that design was first heard at `design_time`.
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
    """A design, with the modulation and code if rate control chose them.

    The transmitter is asked to sound at least every `sounding_interval` symbols, or if all is
    `still`, half as often as it would.
    """

    design: Design
    modulation: str | None = None
    fec: str | None = None
    session: str | None = None
    sequence: int | None = None
    deliveries: tuple[Delivery, ...] = ()
    sounding_interval: int | None = None
    still: bool | None = None

    @property
    def key(self) -> tuple[int, str | None, str | None]:
        """Equal for two announcements that make a transmitter send the same data frames."""
        return self.design.id, self.modulation, self.fec

    def repeats(self, old: "Announcement | None") -> bool:
        """Whether it makes a transmitter do the same, sounding included."""
        pace = self.sounding_interval, self.still
        return old is not None and (old.key, old.sounding_interval, old.still) == (self.key, *pace)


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


def encode_report(report: Report) -> bytes:
    fields = {**vars(report), "progress": report.progress and asdict(report.progress)}
    if report.spacing is None:
        channel = {"re": report.channel.real.tolist(), "im": report.channel.imag.tolist()}
        return _encode("report", {**fields, "channel": channel})
    response = packed_response.pack(report.channel, report.spacing)
    fields |= {"channel": None, "spacing": None, "response": response}
    return _encode("report", fields, WIDEBAND_VERSION)


def decode_report(data: bytes) -> Report:
    limit = MAX_WIDEBAND_REPORT_BYTES if b'"response"' in data else MAX_REPORT_BYTES
    fields = _decode("report", data, limit)
    user = _name(fields, "user")
    if user is None:
        raise MessageError("user is missing")
    if fields["version"] == VERSION:
        channel, spacing = _channel(fields.get("channel")), None
    else:
        channel, spacing = _response(fields.get("response"))
    return Report(
        user,
        channel,
        _number(fields, "variance", 0, _MAX_AMPLITUDE**2) or 0.0,
        _name(fields, "session"),
        _count(fields, "sequence"),
        _number(fields, "snr_db", -200, 200),
        _count(fields, "packets"),
        loss=_number(fields, "loss", 0, 1),
        progress=_progress(fields.get("progress")),
        spacing=spacing,
        payload_bytes=_count(fields, "payload_bytes"),
        time=_count(fields, "time"),
        design_id=_count(fields, "design_id"),
        design_time=_count(fields, "design_time"),
        modulation=_choice(fields, "modulation", tuple(BITS_PER_SYMBOL)),
        fec=_choice(fields, "fec", CODES),
    )


def encode_announcement(announcement: Announcement) -> bytes:
    design = announcement.design
    deliveries = [each.as_dict() for each in announcement.deliveries] or None
    fields = {**vars(announcement), "deliveries": deliveries}
    if not design.banded:
        return _encode("design", fields | {"design": design_to_dict(design)})
    # No name can hold a quote or a brace, so this is where the design's own object opens.
    opening = b'"design":{'
    message = _encode("design", fields | {"design": design_figures(design)})
    return message.replace(opening, opening + banded_text.matrix_fields(design).encode() + b",", 1)


def encode_waveform(waveform: str) -> bytes:
    """What a designer publishes until it has a design, so that its peers know how to begin."""
    return _encode("design", {"waveform": waveform}, WIDEBAND_VERSION)


def decode_published(data: bytes) -> Announcement | str:
    """An announcement, or else the waveform of a designer that has no design yet."""
    limit = MAX_BANDED_DESIGN_BYTES if b'"bands"' in data else MAX_DESIGN_BYTES
    fields = _decode("design", data, limit)
    if fields["version"] == VERSION:
        return _announcement(fields)
    waveform = _choice(fields, "waveform", tuple(WAVEFORMS))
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
    except InputError as error:
        raise MessageError(str(error)) from error
    return Announcement(
        design,
        _choice(fields, "modulation", tuple(BITS_PER_SYMBOL)),
        _choice(fields, "fec", CODES),
        _name(fields, "session"),
        _count(fields, "sequence"),
        deliveries=Delivery.list_from(fields.get("deliveries")),
        sounding_interval=_count(fields, "sounding_interval") or None,
        still=fields.get("still") is True or None,
    )


def _encode(kind: str, fields: dict[str, Any], version: int = VERSION) -> bytes:
    present = {key: value for key, value in fields.items() if value is not None}
    message = {"version": version, "type": kind, **present}
    return json.dumps(message, separators=(",", ":"), allow_nan=False).encode()


def _decode(kind: str, data: bytes, limit: int) -> dict[str, Any]:
    if len(data) > limit:
        raise MessageError(f"it is over {limit} bytes", "oversized")
    try:
        fields = json.loads(data.decode())
    except (ValueError, RecursionError) as error:
        raise MessageError("it is not JSON") from error
    if not isinstance(fields, dict) or fields.get("type") != kind:
        raise MessageError(f"it is not an object of type {kind!r}")
    if _count(fields, "version") not in (VERSION, WIDEBAND_VERSION):
        raise MessageError(f"its version is not {VERSION} or {WIDEBAND_VERSION}")
    return fields


def _name(fields: dict[str, Any], key: str) -> str | None:
    value = fields.get(key)
    if value is not None and not (isinstance(value, str) and USER_NAME.fullmatch(value)):
        raise MessageError(f"{key} is not 1 to 64 letters, digits or _.:@/-")
    return value


def _choice(fields: dict[str, Any], key: str, choices: tuple[str, ...]) -> str | None:
    value = fields.get(key)
    if value is not None and value not in choices:
        raise MessageError(f"{key} is not one of {', '.join(choices)}")
    return value


def _count(fields: dict[str, Any], key: str) -> int | None:
    value = fields.get(key)
    if value is not None and not (type(value) is int and 0 <= value <= _MAX_COUNT):
        raise MessageError(f"{key} is not a whole number from 0 to 2^53")
    return value


def _number(fields: dict[str, Any], key: str, low: float, high: float) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not low <= value <= high:
        raise MessageError(f"{key} is not a number from {low:g} to {high:g}")
    return float(value)


def _progress(value: Any) -> Progress | None:
    progress = Progress.parse(value)
    if value is not None and progress is None:
        raise MessageError("progress does not have object, run, needed and total")
    return progress


def _response(value: Any) -> tuple[np.ndarray, float]:
    """The channel, antennas x frequencies, and their spacing."""
    fields = value if isinstance(value, dict) else {}
    antennas, spacing = _count(fields, "antennas"), _number(fields, "spacing", 1e-6, 1)
    scale = _number(fields, "scale", 0, _MAX_AMPLITUDE / 2**15)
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
