# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem on arrays: `transmit`, `propagate` and `receive`.

They run the code of `tx`, `channel` and `rx`, with memory in the place of files.
"""

import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks
from numpy.typing import ArrayLike

from ..blocks.arrays import check_blocks
from ..blocks.messages import DesignLike, as_design, stored_values
from ..blocks.simulation.impairments import Impairments
from ..blocks.simulation.room import measured_paths
from ..design.kernels import single_threaded
from ..erasure.carousel import ENDLESS
from ..errors import InputError
from ..waveforms import OFDM, SINGLE_CARRIER
from ..wideband import Response
from .closed_loop import chosen_waveform
from .memory import ArrayRecording, array_sink
from .room import ChannelSettings, make_channel, pass_through
from .running import run_to_end
from .rx.run import run_rx
from .rx.settings import RxSettings
from .tx.data_in import open_data
from .tx.run import make_transmitter, transmit_graph
from .tx.settings import TxSettings

_TX_OPTIONS = ("samples_per_symbol", "fft_size", "prefix", "sounding_interval")
_RX_OPTIONS = {each.name for each in fields(RxSettings)} - {
    *("input", "design", "design_file", "recording", "sink", "tap", "channels", "lead_time")
}
# The default modulation and code take under this many samples a byte. Pages that stay unused cost
# nothing.
_SAMPLES_A_BYTE = 32
_TAIL = 1024  # samples that a channel's usual delays add, besides what a fast clock adds
_NEW_KEYWORDS = {"mod": "modulation"}
# In turns a sample. The single carrier ends at 0.34, and OFDM has a tenth of its power here.
_ONLY_OFDM, _LEAST_SHARE_THERE = (0.36, 0.40), 0.01
# The level and the covariance are measured on so many windows, and the spectrum on the first few.
_WINDOW, _WINDOWS, _SPECTRA = 256, 128, 16


@dataclass(frozen=True, eq=False)
class Frame:
    """One data frame, as the receiver saw it. The arrays are empty if it carried nothing."""

    number: int
    """The transmitter's count, from 0."""
    status: str
    """One of ok, damaged, idle and unknown design."""
    snr_db: float
    llrs: np.ndarray = field(repr=False)
    """One for each coded bit, positive for 1."""
    symbols: np.ndarray = field(repr=False)
    """Equalised, so that they lie round the constellation's points."""
    channel: np.ndarray = field(repr=False)
    """g = h F over the noise amplitude. With OFDM, each entry of g is a row over `frequencies`."""
    frequencies: np.ndarray | None = field(repr=False)
    """In sample rates."""
    report: dict[str, Any] = field(repr=False)
    """All of the receiver's `frames` message."""


@dataclass(frozen=True, eq=False)
class Reception:
    data: bytes = field(repr=False)
    """What arrived, without the packets that were lost."""
    frames: list[Frame] = field(repr=False)
    soundings: list[dict[str, Any]] = field(repr=False)
    """The receiver's `sounding` messages, in which `channel` is h over the noise amplitude."""
    counts: dict[str, Any] = field(repr=False)
    """As `rx --json` prints them."""
    complete: bool
    losses: list[str]
    """What is missing, and the likely cause."""


def _in_keywords(text: str) -> str:
    """The commands' sentences name flags, and a caller in Python gives keywords."""

    def keyword(flag: re.Match[str]) -> str:
        return f"`{_NEW_KEYWORDS.get(flag[1], flag[1]).replace('-', '_')}`"

    text = text.replace("--json lists", "`counts` lists").replace("--design FILE", "a design")
    return re.sub(r"(?<!\S)--([a-z][a-z-]*)", keyword, text)


@contextmanager
def _errors_in_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (_in_keywords(str(error)),)
        raise


def _check_options(function: str, options: Collection[str], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            raise TypeError(f"{function}() has no option {name!r}; see docs/arrays.md")


def _as_bytes(data: Any) -> bytes:
    is_array = isinstance(data, np.ndarray)
    if data.dtype == np.uint8 if is_array else isinstance(data, bytes | bytearray | memoryview):
        return bytes(data.tobytes() if is_array else data)
    kind = f"an array of {data.dtype}" if is_array else f"a {type(data).__name__}"
    raise InputError(f"the data is {kind}; give bytes, as from encode() or np.packbits")


def transmit(
    data: bytes | np.ndarray,
    design: DesignLike | None = None,
    *,
    antennas: int | None = None,
    waveform: str | None = None,
    modulation: str = TxSettings.mod,
    fec: str = TxSettings.fec,
    amplitude: float = TxSettings.amplitude,
    repair: float | None = None,
    return_bits: bool = False,
    **options: Any,
) -> Any:
    """What `sbfcast tx` sends for this data: complex64, samples by antennas.

    Args:
        design: a `Design` or a design file. Without one, give `antennas`, to send open loop.
        waveform: "single-carrier" or "ofdm". The default is OFDM only for a design with bands.
        amplitude: the RMS over all antennas. It is lowered where the scheme would clip.
        repair: the share of repair packets to add.
        return_bits: return the samples and a list with each frame's coded bits, so that
            `bits[frame.number]` goes with `frame.llrs`.
        options: `samples_per_symbol`, `fft_size`, `prefix` and `sounding_interval`, as for `tx`.
    """
    _check_options("transmit", options, _TX_OPTIONS)
    if repair == ENDLESS:
        raise InputError("an array cannot hold endless repair; give a share, such as 0.2")
    with _errors_in_keywords(), ExitStack() as opened:
        path = Path(opened.enter_context(tempfile.TemporaryDirectory()), "data")
        size = path.write_bytes(_as_bytes(data))
        settings = TxSettings(
            inputs=[str(path)],
            design=None if design is None else as_design(design),
            antennas=antennas,
            waveform=waveform,
            mod=modulation,
            fec=fec,
            amplitude=amplitude,
            repair=repair,
            **options,
        )
        tx = make_transmitter(settings, chosen_waveform(settings))
        source = open_data(settings, chosen_waveform(settings), tx, opened)
        shape = tx.output_signature().max_streams(), _SAMPLES_A_BYTE * size
        sink, store = array_sink(np.empty(shape, np.complex64)), blocks.message_debug()
        top = transmit_graph(source, tx, sink)
        if return_bits:
            top.msg_connect(tx, "bits", store, "store")
        run_to_end(top)
        check_blocks(source.source, source.encoder)
    samples = sink.storage[:, : sink.count].T
    return (samples, [bits for _, bits in stored_values(store)]) if return_bits else samples


def _excerpt(samples: np.ndarray) -> np.ndarray:
    """Windows spread over the transmission, without its silences. Measuring all would be slow."""
    starts = np.flatnonzero(samples[::_WINDOW].any(axis=1)) * _WINDOW
    windows = [samples[start : start + _WINDOW] for start in starts[:: len(starts) // _WINDOWS + 1]]
    excerpt = np.concatenate(windows or [samples[:0]])
    return np.asarray(excerpt[excerpt.any(axis=1)])


def _waveform_in(excerpt: np.ndarray) -> str:
    """The spectrum of a transmitter's samples tells the two apart."""
    count = min(len(excerpt) // _WINDOW, _SPECTRA)
    windows = excerpt[: count * _WINDOW].T.reshape(-1, _WINDOW) * np.hanning(_WINDOW)
    powers = np.sum(abs(np.fft.fft(windows)) ** 2, axis=0)
    turns = abs(np.fft.fftfreq(_WINDOW, 1.0))
    there = powers[(_ONLY_OFDM[0] < turns) & (turns < _ONLY_OFDM[1])].sum()
    return OFDM if there > _LEAST_SHARE_THERE * powers.sum() else SINGLE_CARRIER


def propagate(
    samples: ArrayLike,
    H: ArrayLike | Response,
    power_db: float = ChannelSettings.power_db,
    *,
    seed: int = ChannelSettings.seed,
    impairments: Impairments = "none",
    waveform: str | None = None,
    samples_per_symbol: float | None = None,
    reference: float | None = None,
    spacing: float | None = None,
    frequencies: ArrayLike | None = None,
) -> np.ndarray:
    """What each user hears of samples x antennas: complex64, samples by users.

    This is y = sqrt(P) H x / reference + noise, so a beam w gives Es/N0 = P |h w|^2.

    Args:
        H: users x antennas, or users x antennas x subcarriers. A vector is one user.
        seed: fixes the noise, and every impairment that is drawn.
        impairments: "none", "lab", "office", or a dict, as for the `channel` block.
        waveform: by default, the one that the samples' spectrum shows.
        samples_per_symbol: of the single carrier, if that is not 2.
        reference: the total RMS that counts as P. By default it is measured, without silences.
        spacing, frequencies: where the subcarriers of H lie, as for `make_design`.
    """
    recording, room = ArrayRecording(samples), measured_paths(H, spacing, frequencies)
    users, antennas, _ = room.gains.shape
    if recording.channels != antennas:
        raise InputError(
            f"the samples have {recording.channels} column(s) and H has {antennas} antenna(s); "
            "give samples x antennas, and users x antennas"
        )
    excerpt = ArrayRecording(_excerpt(recording.array))
    settings = ChannelSettings(
        power_db=power_db,
        seed=seed,
        reference=reference,
        samples_per_symbol=samples_per_symbol,
        waveform=waveform or (None if samples_per_symbol else _waveform_in(excerpt.array)),
        impairments=impairments,
    )
    excerpt.samples_per_symbol = samples_per_symbol
    with single_threaded():
        block, _ = make_channel(settings, room.filters(), excerpt)
    heard = np.empty((users, len(recording.array) * 1001 // 1000 + _TAIL), np.complex64)
    sinks = {user: array_sink(heard[user : user + 1]) for user in range(users)}
    pass_through(recording.chunks(), block, sinks)
    length = max(sink.count for sink in sinks.values())
    if length > heard.shape[1]:
        heard = np.empty((users, length), np.complex64)
        for user, sink in sinks.items():
            heard[user, : sink.count] = sink.storage[0, : sink.count]
    for user, sink in sinks.items():
        heard[user, sink.count : length] = 0
    return heard[:, :length].T


def _by_frequency(report: dict[str, Any]) -> dict[str, Any]:
    """A message holds a wideband channel flat."""
    if "frequencies" in report:
        report["channel"] = report["channel"].reshape(-1, len(report["frequencies"]))
    return report


def _frames(messages: list[Any]) -> Iterator[Frame]:
    """A frame's LLRs and symbols, if it has any, come just before its report."""
    vectors: dict[str, np.ndarray] = {}
    for message in messages:
        if isinstance(message, tuple):
            vectors[message[1].dtype.kind] = message[1]
            continue
        report = _by_frequency(message)
        yield Frame(
            number=report["frame"],
            status=report["status"],
            snr_db=report["snr_db"],
            llrs=vectors.pop("f", np.empty(0, np.float32)),
            symbols=vectors.pop("c", np.empty(0, np.complex64)),
            channel=report["channel"],
            frequencies=report.get("frequencies"),
            report=report,
        )


def receive(
    samples: ArrayLike | str | os.PathLike[str],
    design: DesignLike | None = None,
    *,
    keep_frames: bool = True,
    **options: Any,
) -> Reception:
    """Does what `sbfcast rx` does: finds the waveform and the carrier, decodes, and mends losses.

    Args:
        samples: one antenna's, or the path of a capture in any format that `rx` reads.
        design: accept only this design. By default any is accepted.
        keep_frames: without them, memory does not grow with the capture's length.
        options: any flag of `rx`, such as `channel`, `rate`, `symbol_rate`, `shift`, `waveform`
            or `plot`. With `output` or `output_dir`, the data goes there and not into the result.
    """
    _check_options("receive", options, _RX_OPTIONS)
    options = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in options.items()}
    if options.get("output_dir") is not None:
        options["output_dir"] = Path(options["output_dir"])
    frames, soundings = blocks.message_debug(), blocks.message_debug()

    def tap(top: Any, receiver: Any) -> None:
        top.msg_connect(receiver, "sounding", soundings, "store")
        for port in ("llrs", "symbols", "frames") if keep_frames else ():
            top.msg_connect(receiver, port, frames, "store")

    with _errors_in_keywords(), tempfile.TemporaryFile(buffering=0) as file:
        settings = RxSettings(
            design=None if design is None else as_design(design),
            design_file=os.fspath(design) if isinstance(design, str | os.PathLike) else None,
            sink=file if options.get("output") is None else None,
            tap=tap,
            **options,
        )
        if isinstance(samples, str | os.PathLike):
            settings = replace(settings, input=os.fspath(samples))
        else:
            recording = ArrayRecording(samples)
            settings = replace(settings, input=recording.name, recording=recording)
        result = run_rx(settings)
        file.seek(0)
        data = file.read()
    return Reception(
        data,
        list(_frames(stored_values(frames))),
        list(map(_by_frequency, stored_values(soundings))),
        result.counts,
        result.complete,
        list(map(_in_keywords, result.losses)),
    )
