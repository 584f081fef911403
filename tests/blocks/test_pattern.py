# SPDX-License-Identifier: GPL-3.0-or-later
"""The test pattern, from the transmitter block through noise to the receiver's counts."""

import csv
import json
from itertools import pairwise

import numpy as np
import pytest
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.blocks.messages import announcement_to_pmt, stored_values
from gnuradio.sbfcast.blocks.waveforms import RECEIVERS, TRANSMITTERS
from gnuradio.sbfcast.control.wire.messages import Announcement
from gnuradio.sbfcast.control.wire.pattern_report import PatternRequest, idle_id
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import CODES
from scipy.special import erfc

from tests.support.paths import ROOT

SINGLE = "single-carrier"
BEAM = sbfcast.Design.from_weights([1])


def sent(tx, most=10**7):
    """The samples of one antenna, and where each frame starts."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(tx, blocks.head(gr.sizeof_gr_complex, most), sink)
    top.run()
    return np.array(sink.data(), np.complex64), [tag.offset for tag in sink.tags()]


def heard(samples, waveform=SINGLE, noise=1e-3, **options):
    """The receiver's counts, and its report on each frame."""
    samples = np.pad(samples, (0, 2000))
    added = np.random.default_rng(0).standard_normal(2 * len(samples)).view(complex)
    top, rx = gr.top_block(), RECEIVERS[waveform](pattern=True, **options)
    store = blocks.message_debug()
    top.connect(blocks.vector_source_c(samples + noise * added / 2**0.5), rx)
    top.msg_connect(rx, "frames", store, "store")
    top.run()
    return rx.counts(), stored_values(store)


@pytest.mark.parametrize(
    ("waveform", "modulation", "fec"),
    [
        *((SINGLE, "qpsk", fec) for fec in CODES),
        ("ofdm", "256nuc", "ldpc-3/4"),
        ("ofdm", "bpsk", "cc"),
    ],
)
def test_every_code_carries_the_pattern(waveform, modulation, fec):
    tx = TRANSMITTERS[waveform](1, BEAM, modulation, fec, amplitude=0.1, pattern=2)
    counts, _ = heard(sent(tx)[0], waveform)
    size = tx.counts()["pattern_frame"]
    assert {name: counts[name] for name in size} == {name: 2 * size[name] for name in size}
    assert counts["frames"] == 2 and counts["bits"] > 10_000
    assert counts["bit_errors"] == counts["codeword_errors"] == counts["packets"] == 0


@pytest.mark.parametrize(("snr_db", "decodes"), [(3, True), (-3, False)])
def test_errors_before_decoding_are_those_of_theory(snr_db, decodes):
    samples, _ = sent(sbfcast.transmitter(1, BEAM, amplitude=0.1, pattern=4))
    counts, frames = heard(samples, noise=0.1 * (2 / 10 ** (snr_db / 10)) ** 0.5, threads=2)
    theory = erfc((10 ** (snr_db / 10) / 2) ** 0.5) / 2
    assert counts["raw_bit_errors"] / counts["raw_bits"] == pytest.approx(theory, rel=0.04)
    assert counts["codeword_errors"] == (0 if decodes else 48)
    assert counts["bit_errors"] == sum(frame["bit_errors"] for frame in frames)
    assert decodes or 0.1 < counts["bit_errors"] / counts["bits"] < 0.4


def test_a_receiver_joins_anywhere_and_counts_the_frames_that_it_misses():
    samples, starts = sent(sbfcast.transmitter(1, BEAM, amplitude=0.1, pattern=8))
    samples[starts[4] : starts[6]] = 0
    counts, frames = heard(samples[starts[1] + 5000 :])
    assert [frame["frame"] for frame in frames] == [2, 3, 6, 7]
    assert (counts["missed_frames"], counts["bit_errors"]) == (2, 0)


def test_a_request_gives_its_frames_at_its_gain_between_full_soundings_and_idle_frames():
    tx = sbfcast.transmitter(1, amplitude=0.3, sounding_interval=30_000, pattern="endless")
    request = PatternRequest(frames=3, gain=0.1, ceiling=0.2)
    native.transmitter.set_design(tx, announcement_to_pmt(Announcement(BEAM, pattern=request)))
    samples, starts = sent(tx, 150_000)
    levels = [np.std(samples[a + 100 : b]) for a, b in pairwise(starts)]
    assert levels[:7] == pytest.approx([0.2, 0.02, 0.02, 0.2, 0.02, 0.2, 0.2], rel=0.03)
    counts, frames = heard(samples)
    ids = [(frame["design_id"], frame["frame"]) for frame in frames]
    assert ids[:5] == [(BEAM.id, 0), (BEAM.id, 1), (BEAM.id, 2), *[(idle_id(BEAM.id), 3)] * 2]
    assert (counts["codewords"], counts["bit_errors"], counts["missed_frames"]) == (36, 0, 0)


def test_the_golden_pattern_is_still_read(cli):
    golden = ROOT / "tests/golden/pattern-v1.ci8"
    counts = json.loads(cli("rx", "--pattern", "--input", golden, "--json").stdout)
    assert (counts["bits"], counts["bit_errors"]) == (11_520, 0)


def test_the_commands_count_and_log_and_tell_other_data_from_the_pattern(cli, tmp_path):
    def rx(status):
        words = "rx --pattern --input air.cf32 --log frames.csv --json"
        return cli(*words.split(), cwd=tmp_path, status=status)

    cli(*["tx", "--antennas", "1", "--pattern", "3", "--output", "air.cf32"], cwd=tmp_path)
    counts = json.loads(rx(0).stdout)
    assert [counts[key] for key in ("frames", "bits", "bit_errors", "ber")] == [3, 34_560, 0, 0]
    with open(tmp_path / "frames.csv") as file:
        rows = [(row["frame"], row["bits"], row["bit_errors"]) for row in csv.DictReader(file)]
    assert rows == [(str(frame), "11520", "0") for frame in range(3)]

    (tmp_path / "data").write_bytes(bytes(5000))
    cli(*["tx", "--antennas", "1", "--input", "data", "--output", "air.cf32"], cwd=tmp_path)
    assert "do not hold the test pattern" in rx(1).stderr
