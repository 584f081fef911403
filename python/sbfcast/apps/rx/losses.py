# SPDX-License-Identifier: GPL-3.0-or-later
"""Saying what a receiver did not get, and the likely cause, from its counts."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...design import Design
from .causes import explain, likeliest

_RANGES_NAMED = 20
# A frame whose header can be read has fewer wrong bits than this, unless they are other bits.
_UNRELATED = 0.49


def _name_ranges(count: int, ranges: Sequence[Sequence[int]]) -> str:
    named = [f"{a}" if a == b else f"{a}-{b}" for a, b in ranges[:_RANGES_NAMED]]
    more = " and more, which --json lists" if len(ranges) > _RANGES_NAMED else ""
    noun = "packet is" if count == 1 else "packets are"
    return f"{count} {noun} missing (counting from 0): {', '.join(named)}{more}"


def _name_mismatch(counts: Mapping[str, Any], design: Design) -> str:
    if counts["scheme"] != design.scheme:
        cause = f"wrong design: the transmitter uses {counts['scheme']}, not {design.scheme}"
    elif counts["seed"] != design.seed:
        cause = f"wrong seed: the transmitter's design has seed {counts['seed']}, not {design.seed}"
    else:
        cause = "wrong design: the transmitter's has other weights"
    return (
        f"{cause}, so {counts['unknown_design']} frame(s) were refused; "
        "give the transmitter's design file, or leave out --design"
    )


def _name_gaps(counts: Mapping[str, Any], has_end: bool) -> list[str]:
    lines = []
    if counts["missing"]:
        lines.append(_name_ranges(counts["lost"], counts["missing"]))
        lines.append("to have lost packets mended, give the transmitter --repair SHARE")
    if has_end and counts["restarts"]:
        lines.append(
            f"the packet numbers started again {counts['restarts']} time(s), so the output is not "
            "one file: it holds what came of each transmission in turn"
        )
    if not counts["packets"]:
        lines.append("the whole file is missing: no packet arrived, and nothing was written")
    elif has_end and not counts["last_seen"]:
        heard = counts["packets"] + counts["lost"]
        lines.append(
            f"the end of the file is missing: all that follows its first {heard} packet(s)"
        )
    return lines


def _name_shortfall(counts: Mapping[str, Any]) -> list[str]:
    """What an erasure-coded transmission lacks in the end. Lost packets alone are no loss."""
    repair, lines = counts["repair"], []
    if counts["needed"]:
        lines.append(
            f"the file is incomplete, and was not written: it needed {counts['needed']} more "
            f"packet(s), of {repair['source_packets']}; send with a larger --repair, or endless"
        )
        if repair["rejected"]:
            lines.append("some packets were false: what they decoded to did not match its hash")
    if repair["missing"]:
        lines.append(
            f"{repair['missing']} datagram(s) could not be mended; send with a larger --repair or "
            "--repair-delay"
        )
    if not (lines or repair["objects"] or repair["datagrams"]):
        newer = repair["newer_format"]
        cause = "a newer format; update gr-sbfcast" if newer else "no whole file or datagram"
        lines.append(f"nothing was written: the repair packets hold {cause}")
    return lines


def count_losses(counts: Mapping[str, Any], has_end: bool) -> dict[str, Any]:
    """A gap shows only when a later packet arrives, so packets lost at the end go uncounted.

    `lost` is then only the least that were lost, and None in place of 0.
    """
    # A whole file needs no more packets, and a stream has no end.
    is_open = has_end and not counts["last_seen"] and not counts.get("files")
    is_open = is_open and not counts.get("datagrams")
    is_cut = has_end and counts["restarts"] and not counts["repair_packets"]
    is_exact = bool(counts["packets"]) and not is_open and not is_cut
    return {"lost": counts["lost"] or (0 if is_exact else None), "lost_is_exact": is_exact}


def pattern_rates(counts: Mapping[str, Any]) -> dict[str, float]:
    """Over the frames that were heard. Empty if there is no test pattern."""
    if not counts.get("bits"):
        return {}
    raw_ber = counts["raw_bit_errors"] / counts["raw_bits"]
    return {"ber": counts["bit_errors"] / counts["bits"], "raw_ber": raw_ber}


def name_pattern_faults(counts: Mapping[str, Any], design: Design | None) -> list[str]:
    """Errors are what the test pattern is sent to count. The only fault is to have no count."""
    if design and counts["unknown_design"]:
        return [_name_mismatch(counts, design)]
    if not counts["bits"]:
        return ["no frame of the test pattern was heard; start the transmitter with --pattern"]
    if counts["raw_ber"] > _UNRELATED:
        return ["the frames do not hold the test pattern; start the transmitter with --pattern"]
    return []


def name_losses(
    counts: Mapping[str, Any], design: Design | None, samples_per_symbol: float, has_end: bool
) -> list[str]:
    """One line for each loss; none if all arrived. A stream of datagrams has no end to miss."""
    coded = counts.get("repair")
    lines = _name_shortfall(counts) if coded else []
    if not coded or (counts["packets"] > counts["repair_packets"] and not coded["objects"]):
        lines += _name_gaps(counts, has_end)
    # These have nothing to do with the signal, and need no diagnosis of it.
    others = []
    if counts.get("checks_failed"):
        others.append(
            "the output is not the file that was sent: no packet is missing, but their check "
            "fails, as when two transmitters are heard in turn; give --design, or use --repair"
        )
    if counts.get("unsent"):
        others.append(f"{counts['unsent']} datagram(s) were received and could not be sent on")
    if not lines:
        return others
    if design and counts["unknown_design"]:
        lines.insert(0, _name_mismatch(counts, design))
    elif not counts["frames"]:
        lines.append(f"no frame was found at {samples_per_symbol:g} samples a symbol")
    elif counts["lost"] or not counts.get("cut_off") or likeliest(counts) != "lost samples":
        lines += explain(counts)
    return others + lines
