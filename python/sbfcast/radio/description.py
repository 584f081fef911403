# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio is and how to use it, for `doctor`. No stream is started, so nothing is sent."""

import shlex
from collections.abc import Iterable, Sequence
from typing import Any

from . import rates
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


def _ofdm(suitable: Sequence[float]) -> tuple[str, str]:
    rate = max((each for each in suitable if each <= _WIDEST_OFDM), default=suitable[0])
    return f"add --waveform ofdm --rate {_number(rate)}, or a lower rate, at both ends", ""


def _line(command: str, flag: str, address: str, *options: object) -> str:
    return " ".join(["sbfcast", command, flag, shlex.quote(address), *map(str, options)])


def describe_usrp(address: str) -> Description:
    from . import opening

    source = opening.open_block(address, [0], transmit=False)
    sink = opening.open_block(address, [0], transmit=True)
    with explained("the radio did not answer", "try uhd_usrp_probe"):
        boards, identity = source.get_num_mboards(), opening.identity(source)
        model, clock = identity.get("mboard_id", "unknown"), source.get_clock_rate()
        # UHD shows a radio that cannot transmit with a channel that reaches no frequency.
        antennas = opening.channel_count(sink)
        if antennas and sink.get_freq_range(0).stop() <= 0:
            antennas = 0
        family = family_of(model)
        is_fixed = opening.named_clock(address) is not None
        suitable = suitable_rates(family, clock, is_fixed, max(1, antennas))
        band = (sink if antennas else source).get_freq_range(0)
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
        }
        if antennas:
            tuning = "at one instant" if family.timed_tuning else "in turn"
            found["transmit"] = (_channels(sink, antennas), "")
            found["N"] = (f"up to {antennas}, tuned {tuning}", "")
            found["rates"] = (
                f"{', '.join(map(_number, suitable))} to transmit, and any to receive; "
                f"the master clock is now {_number(clock)}",
                "",
            )
            found["OFDM"] = _ofdm(suitable)
            sent = (*common, *gains[0], "--antennas", antennas, "--input", "sent.bin")
            found["tx"] = (_line("tx", "--uhd", address, *sent), cables + LAWFUL)
        found["rx"] = (_line("rx", "--uhd", address, *common, *gains[1], "--output", "got.bin"), "")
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
            "OFDM": _ofdm([rate for rate in _RATES if rate <= highest] or [highest]),
            "tx": (_line("tx", "--uhd", "type=b200", *sent), f"name your USRP, and {LAWFUL}"),
            "rx": (_line("rx", "--soapy", address, *common, "--output", "got.bin"), ""),
        }
