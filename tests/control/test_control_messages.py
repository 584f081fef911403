# SPDX-License-Identifier: GPL-3.0-or-later
import json
import random

import numpy as np
import pytest
from gnuradio.sbfcast import SCHEMES, make_design
from gnuradio.sbfcast.control.wire import messages
from gnuradio.sbfcast.control.wire.messages import Announcement, MessageError, Report
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from hypothesis import given
from hypothesis import strategies as st

from tests.support.loop_tools import channels, report
from tests.support.oracle import complex_normal
from tests.support.paths import GOLDEN

PARSERS = {
    "report": (messages.decode_report, messages.encode_report),
    "design": (messages.decode_announcement, messages.encode_announcement),
}
ODD_VALUES = [None, True, -1, 0, 2, 0.5, 10**400, 1e308, float("nan"), float("inf"), "", "a\n"]
ODD_VALUES += ["\ud800", "x" * 65, [], {}, [[]], [[1], [1, 2]], [0] * 65, {"re": [], "im": []}]


def golden(kind):
    return (GOLDEN / f"{kind}-message-v1.json").read_bytes()


def test_version_1_messages_still_read():
    got = messages.decode_report(golden("report"))
    assert (got.user, got.channel.tolist(), got.variance) == ("bench-2", [1.5 + 0.25j, -2j], 0.01)
    assert (got.session, got.sequence, got.snr_db, got.packets) == ("5f0c", 17, 7.5, 120)
    got = messages.decode_announcement(golden("design"))
    assert got.key == (json.loads(golden("design"))["design"]["id"], "16qam", "ctc-1/2")


@given(st.lists(st.complex_numbers(max_magnitude=9e5), min_size=1, max_size=64))
def test_reports_cross_the_wire_exactly(h):
    sent = Report("u" * 64, np.array(h, complex), 0.1, "s" * 64, 2**53, -3.3, 2**53)
    assert messages.decode_report(messages.encode_report(sent)).channel.tolist() == h


@pytest.mark.parametrize("scheme", SCHEMES)
def test_designs_keep_their_id_across_the_wire(scheme):
    sent = Announcement(make_design(channels(8, 4), scheme, seed=7), "qpsk", "cc")
    assert messages.decode_announcement(messages.encode_announcement(sent)).key == sent.key


def test_the_largest_design_fits():
    basis = np.linalg.qr(complex_normal(np.random.default_rng(0), 64, 64))[0]
    factor = basis * np.sqrt(np.linspace(1.5, 0.5, 64) / 64)
    fields = design_to_dict(open_loop_design(64)) | {"scheme": "sbf-gaussian"}
    for name, matrix in (("factor", factor), ("covariance", factor @ factor.conj().T)):
        fields[name] = {"re": matrix.real.tolist(), "im": matrix.imag.tolist()}
    data = messages.encode_announcement(Announcement(design_from_dict(fields)))
    assert messages.decode_announcement(data).design.antennas == 64


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"", "malformed"),
        (b"[" * 8000, "malformed"),
        (b"9" * 8000, "malformed"),
        (report("a", [1], version=2), "malformed"),
        (report("a", [1], version=3), "malformed"),
        (report("a", [1], version=True), "malformed"),
        (report("a", [1], type="design"), "malformed"),
        (report("two\nlines", [1]), "malformed"),
        (report("a", [np.nan]), "malformed"),
        (report("a", [1e300]), "malformed"),
        (report("a", [1], variance=-1), "malformed"),
        (report("a", [[1, 2]]), "malformed"),
        (report("a", []), "wrong_size"),
        (report("a", [1] * 65), "wrong_size"),
        (report("a", [1], note="x" * 9000), "oversized"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_reports_are_refused(data, kind):
    with pytest.raises(MessageError) as caught:
        messages.decode_report(data)
    assert caught.value.kind == kind


def test_unknown_fields_are_ignored():
    assert messages.decode_report(report("a", [1], battery=0.5)).user == "a"


def with_damaged_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data))
        pool = rng.choice([b'0123456789e-.,:"[]{}', range(256)])
        data[at : at + rng.randint(0, 3)] = bytes(rng.choices(pool, k=rng.randint(0, 3)))
    return bytes(data)


def with_an_odd_field(rng, data):
    node = root = json.loads(data)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not isinstance(node[key], dict | list) or rng.random() < 0.2:
            break
        node = node[key]
    if rng.random() < 0.15:
        del node[key]
    else:
        node[key] = rng.choice(ODD_VALUES)
    return json.dumps(root).encode()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", [with_damaged_bytes, with_an_odd_field])
@pytest.mark.parametrize("kind", PARSERS)
def test_fuzzed_messages_are_refused_or_valid(kind, damage):
    (decode, encode), rng, sample = PARSERS[kind], random.Random(0), golden(kind)
    refused = 0
    for _ in range(10_000):
        try:
            message = decode(damage(rng, sample))
        except MessageError:
            refused += 1
        else:
            decode(encode(message))
    assert 2000 < refused < 9950
