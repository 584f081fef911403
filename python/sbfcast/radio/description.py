# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio is and how to use it, for `doctor`. No stream is started, so nothing is sent."""

import shlex
from collections.abc import Iterable, Sequence
from typing import Any

from ..errors import InputError
from . import links, rates
from .checks import DRIVER_ERRORS, explained
from .families import Family, family_of
from .settings import DEFAULT_SAMPLE_RATE

# Round rates, and those of LTE, which the clocks of the N3xx and X4xx are made for.
_RATES = (0.5e6, 1e6, 2e6, 3.84e6, 4e6, 5e6, 7.68e6, 10e6, 12.5e6, 15.36e6, 20e6, 25e6)
# For the lines to copy: the first of these ISM bands that the radio reaches.
_FREQUENCIES = (2.45e9, 915e6, 433.92e6, 5.8e9)
_WIDEST_OFDM = 20e6  # what a host is likely to sustain
LAWFUL = "change --freq to a frequency that you may lawfully use"

Span = tuple[float, float]
# For each topic, what was found and some advice.
Description = dict[str, tuple[str, str]]


def _number(value: float) -> str:
    """As a user would type it."""
    power = 9 if value >= 1e9 else 6 if value >= 1e5 else 0
    return f"{value / 10**power:.9g}e{power}" if power else f"{value:.9g}"


def _spans(spans: Iterable[Span]) -> str:
    return ", ".join(" to ".join(dict.fromkeys(map(_number, span))) for span in spans)


def _frequency(bands: Sequence[Span]) -> str:
    reached = (each for each in _FREQUENCIES if any(low <= each <= high for low, high in bands))
    return _number(next(reached, sum(bands[0]) / 2 if bands else _FREQUENCIES[0]))


def _choices(present: str, choices: Sequence[str]) -> str:
    return f"{present or 'default'} (of {', '.join(choices)})" if choices else "no choice"


def _channels(usrp: Any, count: int) -> str:
    gain, band = usrp.get_gain_range(0), usrp.get_freq_range(0)
    return (
        f"{count} channel(s); antenna {_choices(usrp.get_antenna(0), usrp.get_antennas(0))}; "
        f"gain {gain.start():g} to {gain.stop():g} dB; {_spans([(band.start(), band.stop())])} Hz"
    )


def _references(usrp: Any, board: int) -> str:
    lock = ""
    if "ref_locked" in usrp.get_mboard_sensor_names(board):
        lock = ", locked" if usrp.get_mboard_sensor("ref_locked", board).to_bool() else ", no lock"
    clock = _choices(usrp.get_clock_source(board), usrp.get_clock_sources(board))
    pps = _choices(usrp.get_time_source(board), usrp.get_time_sources(board))
    return f"board {board}: clock {clock}{lock}; time {pps}"


def suitable_rates(family: Family, clock: float, is_fixed: bool, channels: int) -> list[float]:
    """The usual rates that a transmitter takes. `is_fixed`: the address names the clock."""
    if family.codec_clock and not is_fixed:
        return [rate for rate in _RATES if rate <= family.codec_clock / channels]
    clocks = [clock] if is_fixed else family.clocks_beside(clock)
    usual = [rate for rate in _RATES if any(rates.whole_ratio(each, rate) for each in clocks)]
    return usual or rates.nearest_rates(clock, DEFAULT_SAMPLE_RATE)


def _widest(suitable: Sequence[float], limit: float = _WIDEST_OFDM) -> float:
    return max((each for each in suitable if each <= min(limit, _WIDEST_OFDM)), default=suitable[0])


def _ofdm(rate: float) -> tuple[str, str]:
    return f"add --waveform ofdm --rate {_number(rate)}, or a lower rate, at both ends", ""


def _line(command: str, flag: str, addresses: Sequence[str], *options: object) -> str:
    devices = [word for address in addresses for word in (flag, shlex.quote(address))]
    return " ".join(["sbfcast", command, *devices, *map(str, options)])


def _link(link: links.Link, channels: int, rate: float) -> tuple[str, str]:
    needed = links.BYTES_PER_SAMPLE * channels * rate
    return (
        f"{link.name} carries {link.bytes_per_second / 1e6:.0f} MB/s, so {channels} channel(s) at "
        f"up to {_number(round(links.highest_rate(link, channels), -4))}; "
        f"--rate {_number(rate)} needs {needed / 1e6:.0f} MB/s",
        link.remedy,
    )


def _antennas(sink: Any) -> int:
    from . import opening

    # UHD shows a radio that cannot transmit with a channel that reaches no frequency.
    count = opening.channel_count(sink)
    return count if count and sink.get_freq_range(0).stop() > 0 else 0


def _try_as_array(addresses: Sequence[str], sinks: Sequence[Any]) -> str:
    """Lock the devices to their external references, and align them as `tx` would."""
    from . import opening, references

    serials = [opening.identity(sink).get("mboard_serial") for sink in sinks]
    kinds = {(opening.identity(sink).get("mboard_id"), _antennas(sink)) for sink in sinks}
    if len(set(serials)) < len(serials):
        raise InputError("two addresses lead to the same radio; name each by its serial")
    if len(kinds) > 1:
        named = " and ".join(sorted(str(model) for model, _ in kinds))
        raise InputError(f"an array needs radios of one kind, and these are {named}; drop some")
    boards = []
    for address, sink in zip(addresses, sinks, strict=True):
        references.lock_reference(sink, "external", "external", address)
        boards += references.boards_of(sink, address)
    references.align_time(boards)
    return f"{len(sinks)} radios lock to one 10 MHz, and latch one time at one PPS edge"


def describe_usrp(device: str | Sequence[str]) -> Description:
    """Of several devices, which must be of one kind, the first is described."""
    from . import opening
    from .array import addresses_in

    addresses = addresses_in(device)
    source = opening.open_block(addresses[0], [0], transmit=False)
    sinks = [opening.open_block(address, [0], transmit=True) for address in addresses]
    sink, is_joined = sinks[0], len(sinks) > 1
    with explained("the radio did not answer", "try uhd_usrp_probe"):
        as_array = {"array": (_try_as_array(addresses, sinks), "")} if is_joined else {}
        boards, identity = source.get_num_mboards(), opening.identity(source)
        model, clock = identity.get("mboard_id", "unknown"), source.get_clock_rate()
        channels, family = _antennas(sink), family_of(model)
        is_fixed = opening.named_clock(addresses[0]) is not None
        suitable = suitable_rates(family, clock, is_fixed, max(1, channels))
        band = (sink if channels else source).get_freq_range(0)
        common = ["--freq", _frequency([(band.start(), band.stop())])]
        if DEFAULT_SAMPLE_RATE not in suitable:
            common += ["--rate", _number(suitable[0])]
        if boards > 1:
            common += ["--clock-source", "external", "--time-source", "external"]
        gains = [["--gain", f"{gain:g}"] for gain in family.cable_gains] or [[], []]
        cables = "the gains are for the cables and attenuators of docs/lab.md; " * all(gains)
        facts = ", ".join(f"{key}={value}" for key, value in sorted(identity.items()) if value)
        found = {
            "device": (f"{model}, {boards} board(s); {facts}", family.note),
            "receive": (_channels(source, opening.channel_count(source)), ""),
            "references": ("; ".join(_references(source, board) for board in range(boards)), ""),
            **as_array,
        }
        if channels:
            antennas = channels * len(sinks)
            tuning = "at one instant" if family.timed_tuning and not is_joined else "in turn"
            found["transmit"] = (_channels(sink, channels), "")
            found["N"] = (f"up to {antennas}, tuned {tuning}", "")
            found["rates"] = (
                f"{', '.join(map(_number, suitable))} to transmit, and any to receive; "
                f"the master clock is now {_number(clock)}",
                "",
            )
            serials = [opening.identity(each).get("mboard_serial", "") for each in sinks]
            load = links.tightest([(links.link_of(family, s), channels // boards) for s in serials])
            widest = _widest(suitable, links.highest_rate(*load))
            found["link"], found["OFDM"] = _link(*load, widest), _ofdm(widest)
            sent = (*common, *gains[0], "--antennas", antennas, "--input", "sent.bin")
            found["tx"] = (_line("tx", "--uhd", addresses, *sent), cables + LAWFUL)
        received = (*common, *gains[1], "--output", "got.bin")
        found["rx"] = (_line("rx", "--uhd", addresses[:1], *received), "")
        return found


def _soapy_identity(block: Any) -> str:
    try:
        return "".join(f", {key}={value}" for key, value in block.get_channel_info(0).items())
    except (*DRIVER_ERRORS, TypeError):  # some releases of gr-soapy cannot convert the answer
        return ""


def describe_soapy(address: str) -> Description:
    from .soapy_device import ends, open_block, reliable_rates

    block = open_block(address, 1)
    with explained("the radio did not answer", "try SoapySDRUtil --probe", "SoapySDR"):
        bands, offers = ends(block.get_frequency_range(0)), reliable_rates(block, 0)
        highest = max((high for _, high in offers), default=DEFAULT_SAMPLE_RATE)
        common = ["--freq", _frequency(bands)]
        if highest < DEFAULT_SAMPLE_RATE:
            common += ["--rate", _number(max((r for r in _RATES if r <= highest), default=highest))]
        antenna = _choices(block.get_antenna(0), block.list_antennas(0))
        gain = _spans(ends([block.get_gain_range(0)]))
        clock = _choices(block.get_clock_source(), block.list_clock_sources())
        sent = (*common, "--antennas", 2, "--input", "sent.bin")
        return {
            "device": (address + _soapy_identity(block), ""),
            "receive": (f"antenna {antenna}; gain {gain} dB; {_spans(bands)} Hz", ""),
            "references": (f"clock {clock}", ""),
            "N": ("it only receives, from any number of antennas", ""),
            "rates": (f"any --rate up to {_number(highest)}, made from {_spans(offers)}", ""),
            "OFDM": _ofdm(_widest([rate for rate in _RATES if rate <= highest] or [highest])),
            "tx": (_line("tx", "--uhd", ["type=b200"], *sent), f"name your USRP, and {LAWFUL}"),
            "rx": (_line("rx", "--soapy", [address], *common, "--output", "got.bin"), ""),
        }
