# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading an experiment's folder, and starting the lab guide's radios on a virtual air."""

import csv
import re
import shlex

from gnuradio.sbfcast.ber.tally import crossing

from tests.support.paths import ROOT
from tests.support.virtual_radio.models import B210, RTL_SDR


def rows_of(folder, name="results.csv"):
    """With numbers as floats, but for the users' names."""

    def value(key, text):
        return float(text) if key != "user" and re.fullmatch(r"[-+\d.e]+", text) else text

    if not (folder / name).exists():
        return []
    with open(folder / name, newline="") as file:
        return [
            {k: value(k, text or "") for k, text in row.items()} for row in csv.DictReader(file)
        ]


def needed_db(rows, scheme, target=1e-2):
    """The power at which the worst user's BER falls to the target. A point with no error is taken
    to have half of one, so that there is always a slope."""
    worst = {}
    for row in rows:
        if row["scheme"] == scheme:
            ber = row["ber"] or 0.5 / row.get("bits", 960 * row["frames"])
            worst[row["power_db"]] = max(worst.get(row["power_db"], 0), ber)
    low, high = crossing(sorted(worst), [worst[P] for P in sorted(worst)], target)
    assert low == high, f"{scheme} does not cross {target} in {worst}"
    return low


def stand_in_recipe(radio):
    """The words of each command in the guide's recipe, for two B210s and an RTL-SDR on this air."""
    guide = (ROOT / "docs/lab.md").read_text().replace("\\\n", " ")
    (block,) = [b for b in re.findall(r"```console\n(.*?)```", guide, re.S) if "--stand-ins" in b]
    first, second = radio.array(B210, 2)
    endpoints = {
        kind: f"--{kind}-endpoint ipc://{radio.folder}/{kind}" for kind in ("design", "report")
    }
    for theirs, ours in {
        "serial=A": first,
        "serial=B": second,
        "driver=rtlsdr": radio.soapy(RTL_SDR),
        **{f"--{kind}-endpoint": words for kind, words in endpoints.items()},
        "sbfcast experiment": "sbfcast experiment " + " ".join(endpoints.values()),
    }.items():
        block = block.replace(theirs, ours)
    lines = map(shlex.split, re.findall(r"\$ sbfcast (.*)", block))
    return {words[0]: ["-m", "gnuradio.sbfcast", *words] for words in lines}
