# SPDX-License-Identifier: GPL-3.0-or-later
"""What each family of USRPs does differently, through gr-uhd and the virtual radio."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import uhd
from gnuradio.sbfcast.cli import main

from tests.support.virtual_radio import each_of
from tests.support.virtual_radio.models import B210, N310, X310, X410
from tests.support.virtual_radio.scripts import PADDING, result, start

SEND = "feed(sbfcast.usrp_sink(2, device, 2.45e9, {}), np.full((2, {}), 0.5)); top.run()"
# The B210's codec, under a name that the product does not know.
UNKNOWN_CODEC = replace(B210, name="clone")


def send(virtual_radio, model, options="", samples=1000):
    radio = virtual_radio(np.eye(2), model, listeners=0)
    start(radio, SEND.format(options, samples)).finish()
    return radio


def refusals(radio, *cases):
    """What each expression is refused with. The blocks that it makes live until it has failed."""
    body = f"""
        said, sink, source, d = [], sbfcast.usrp_sink, sbfcast.usrp_source, device
        for case in {cases}:
            try:
                eval(case)
                said.append("accepted")
            except sbfcast.InputError as error:
                said.append(str(error))
        report(said=said)
    """
    said = result(start(radio, body))["said"]
    assert not radio.sent
    return said


@pytest.mark.parametrize("model", each_of(X310, B210, N310, X410))
def test_an_underflow_costs_one_restart_whatever_waits_in_the_device(virtual_radio, model):
    radio = virtual_radio(np.eye(2), model, listeners=0)
    body = """
        sink = sbfcast.usrp_sink(2, device, 1e9)
        feed(sink, np.full((2, 1000), 0.5), repeat=True)
        top.start()
        sys.stdin.read()
        top.stop()
        top.wait()
        report(**sink.counts())
    """
    program = start(radio, body, stdin=subprocess.PIPE)
    radio.wait_for_samples(20_000)
    radio.underflow()
    radio.wait_for_samples(2 * model.depth + 50_000)
    program.stdin.close()
    counts = result(program)
    assert (counts["underflows"], counts["restarts"], radio.bursts) == (1, 1, 2)
    # UHD's default policy, next_packet, drops and reports each late packet.
    assert counts["late_packets"] > 1 and "a burst was late" not in radio.violations


@pytest.mark.parametrize("model", each_of(X410, X310, N310, B210))
def test_tuning_is_timed_only_where_that_works(virtual_radio, model):
    radio = send(virtual_radio, model, "1.28e6" if model in (X410, N310) else "")
    assert any(call[0] == "CMD" for call in radio.calls) == (model in (X310, B210))


@pytest.mark.parametrize("model", each_of(N310, X410, X310, B210, always=2))
def test_the_default_rate_arrives_whole_on_any_master_clock(virtual_radio, model):
    """Tones at the edges of the signal and of OFDM's keep their frequency and level."""
    radio = virtual_radio(np.eye(1), model, power_db=30)
    radio.offsets[:] = 0
    body = """
        tones = np.exp(2j * np.pi * np.outer([0.05, -0.33, 0.4], np.arange(60_000))).sum(axis=0)
        feed(sbfcast.usrp_sink(1, device, 2.45e9), [0.1 * tones])
        heard = blocks.vector_sink_c()
        top.connect(sbfcast.usrp_source(device, 2.45e9), blocks.head(8, 300_000), heard)
        top.run()
        y = np.array(heard.data())
        first = np.argmax(abs(y) > 0.1) + 1000
        spectrum = abs(np.fft.fft(y[first : first + 50_000])) / 50_000
        report(levels=spectrum[[2500, -16_500, 20_000]].tolist())
    """
    levels = result(start(radio, body))["levels"]
    assert "an odd interpolation drooped" not in radio.violations
    assert levels == pytest.approx([0.1 * radio.gain] * 3, rel=0.05)


@pytest.mark.parametrize("model", [B210, UNKNOWN_CODEC], ids=["B210", "unknown"])
def test_an_lo_offset_never_moves_the_signal(virtual_radio, model):
    """Left to itself, UHD halves the master clock as two channels start, and the mixer wraps."""
    radio = virtual_radio(np.eye(2), model, listeners=0)
    body = """
        sink = sbfcast.usrp_sink(2, device, 2.45e9, lo_offset=10e6)
        feed(sink, np.full((2, 1000), 0.5))
        top.run()
        try:
            getattr(sink, "check", dict)()
            report(error="")
        except sbfcast.InputError as error:
            report(error=str(error))
    """
    error = result(start(radio, body))["error"]
    if model is B210:
        assert radio.carriers == {(2.45e9, 1e6)} and not error
    else:
        assert not radio.carriers and "use at most 7.55e+06" in error


def test_what_uhd_changes_as_streaming_starts_is_set_again(virtual_radio):
    radio = send(virtual_radio, UNKNOWN_CODEC, "lo_offset=5e6")
    (device,) = radio.devices.values()
    assert device.clock == 16e6 and radio.carriers == {(2.45e9, 1e6)}


def test_what_a_b210_cannot_stream_is_refused_before_the_start(virtual_radio):
    said = refusals(
        virtual_radio(np.eye(2), B210),
        "sink(2, d, 1e9), source(d, 1e9)",
        "source(d, 1e9, channels=[0, 1]), sink(1, d, 1e9)",
        "sink(2, d, 1e9, 40e6)",
        "sink(2, d + ',master_clock_rate=40e6', 1e9)",
        "sink(2, d, 1e9, lo_offset=20e6)",
        "sink(2, d, 1e9), source(d, 1e9, channels=[0, 1])",
    )
    assert all("two channels one way and one the other" in line for line in said[:2]), said
    assert "use at most 3.072e+07 at both ends" in said[2]
    assert "take master_clock_rate out" in said[3]
    assert "LO offset of 2e+07 Hz puts the signal outside" in said[4]
    assert said[5] == "accepted"


def test_an_x410_takes_the_usual_antenna_names_and_names_its_limits(virtual_radio):
    said = refusals(
        virtual_radio(np.eye(2), X410),
        "sink(2, d, 1e9, 1.28e6, antenna='TX/RX')",
        "source(d, 1e9, 1.28e6, antenna='RX2')",
        "source(d, 1e9, 1.28e6, antenna='RX3')",
        "source(d, 433e6, 1.28e6, gain=50)",
        "sink(2, d, 1e9, 3e6)",
    )
    assert said[:2] == ["accepted"] * 2
    assert "use one of TX/RX0, RX1" in said[2] and "use 0 to 38 dB" in said[3]
    assert "use 2997073.17 or 3072000 at both ends" in said[4]


def test_a_short_first_burst_keeps_its_end_and_follows_silence(virtual_radio):
    radio = virtual_radio(np.eye(2), X310, listeners=0)
    body = """
        end = gr.python_to_tag((49, pmt.intern("tx_eob"), pmt.PMT_T, pmt.PMT_F))
        feed(sbfcast.usrp_sink(2, device, 1e9), np.full((2, 50), 0.5), tags=[end])
        top.run()
    """
    start(radio, body).finish()
    assert not radio.violations
    assert (radio.bursts, radio.sent) == (1, PADDING + 50)


@pytest.mark.parametrize(
    ("version", "warns"), [("4.1.0.5-3", True), ("UHD_4.0.0.0", True), ("4.10.0.0", False)]
)
def test_doctor_warns_of_the_uhd_that_stalls_a_b210(version, warns, monkeypatch, capfd):
    monkeypatch.setattr(uhd, "get_version_string", lambda: version)
    main.main(["doctor", "--json"])
    checks = json.loads(capfd.readouterr().out)["checks"].values()
    assert any("overflow" in check["remedy"] for check in checks) == warns
