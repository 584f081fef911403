# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame as docs/air-format.md specifies it, and as it was stored by version 1."""

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.native import native
from hypothesis import given
from hypothesis import strategies as st

from tests.support import frame_oracle
from tests.support.air import noisy, payload, receive, run_transmitter, worst_user
from tests.support.oracle import complex_normal
from tests.support.paths import GOLDEN


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
@pytest.mark.parametrize(("modulation", "code"), [(1, 0), (3, 3)])
def test_the_transmitter_follows_the_specification(scheme, modulation, code):
    design, _ = worst_user(scheme)
    names = {
        "modulation": ("bpsk", "qpsk", "16qam", "64qam")[modulation],
        "fec": ("ctc-1/3", "", "", "ctc-3/4")[code],
    }
    block = sbfcast.transmitter(8, design, amplitude=0.1, sounding_interval=10**6, **names)
    data = payload(1400)
    packets = [(i, i == 6, data[230 * i :][:230]) for i in range(7)]
    groups = [packets[:6], packets[6:]] if code == 0 else [packets]
    frames = [
        frame_oracle.data_frame(design, group, n, modulation, code)
        for n, group in enumerate(groups)
    ]
    wanted = frame_oracle.shaped(np.hstack([frame_oracle.sounding_frame(8), *frames]))
    np.testing.assert_allclose(run_transmitter(block, data)[0], 0.1 * wanted, atol=1e-5)


def test_version_1_samples_still_decode():
    """One frame of each scheme and of each code, with a sounding frame, as 8-bit I and Q."""
    samples = np.fromfile(GOLDEN / "frames-v1.ci8", np.int8).astype(np.float32).view(np.complex64)
    got = receive(samples, ["frames", "sounding"])
    schemes = sbfcast.SCHEMES[:10]
    assert got.data == "".join(schemes).encode()
    assert [report["scheme"] for report in got.reports()] == list(schemes)
    assert len({report["fec"] for report in got.reports()}) == 5
    assert len({report["modulation"] for report in got.reports()}) == 4
    assert len(got.reports("sounding")[0]["channel"]) == 8


FIELDS = st.fixed_dictionaries(
    {name: st.integers(0, 2**width - 1) for name, width in frame_oracle.FIELDS.items()}
    | {
        "version": st.sampled_from([1, 1, 1, 0, 3]),
        "code": st.integers(0, 7),
        "length": st.integers(0, 40) | st.integers(0, 65535),
    }
)


@given(FIELDS)
def test_a_header_is_refused_or_read_back_whole(fields):
    block = frame_oracle.header_block(**fields)
    header = native.parse_header(list(block))
    if fields["version"] != 1 or fields["scheme"] >= len(sbfcast.SCHEMES) or fields["code"] > 5:
        assert header is None
    elif header is not None:
        assert bytes(header["packed"]) == block
        assert 2280 <= header["symbols"] <= 1280 + 50 * 1500


@given(FIELDS, st.integers(0, 15), st.integers(0, 31), st.integers(0, 1))
def test_so_is_one_of_version_2_whatever_its_reserved_bit(fields, modulation, code, reserved):
    fields |= {"version": 2, "modulation": modulation, "code": code}
    fields["length"] %= 2048 if code != frame_oracle.EXTERNAL else 65536
    header = native.parse_header(list(frame_oracle.header_block(reserved, **fields)))
    if fields["scheme"] >= len(sbfcast.SCHEMES) or modulation > 8 or code > 21:
        assert header is None
    elif header is not None:
        assert bytes(header["packed"]) == frame_oracle.header_block(**fields)
        assert 2280 <= header["symbols"] <= 1280 + 50 * 1900


def test_random_headers_over_noise_deliver_nothing_and_stop_nothing():
    rng = np.random.default_rng(7)
    design, h = worst_user("sbf-elliptic")
    parts = []
    for _ in range(300):
        fields = {name: int(rng.integers(2**width)) for name, width in frame_oracle.FIELDS.items()}
        fields |= {"version": 1, "scheme": fields["scheme"] % 12, "code": fields["code"] % 7}
        fields["length"] >>= int(rng.integers(17))
        if rng.integers(2):
            fields |= {"version": 2, "modulation": rng.integers(10), "code": rng.integers(23)}
            fields["length"] %= 2048
        header = frame_oracle.control_symbols(frame_oracle.header_block(**fields))
        parts += [frame_oracle.preamble(header, 1)[0], complex_normal(rng, rng.integers(3000))]
    parts.append(h @ frame_oracle.data_frame(design, [(0, True, b"still here")]))
    samples = frame_oracle.shaped(np.concatenate(parts)[None])[0]
    got = receive(noisy(rng, samples, 20), ["frames", "llrs", "symbols"])
    assert got.counts["frames"] > 50
    assert got.data == b"still here"
