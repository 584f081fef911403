# SPDX-License-Identifier: GPL-3.0-or-later
"""A lab's first hour: `doctor`, the guide's commands, cheap receivers and a recording."""

import json
import math
import re
import shlex
import signal

import numpy as np
import pytest
from gnuradio.sbfcast.radio.families import family_of

from tests.support.paths import ROOT
from tests.support.plain_channel import random_channels
from tests.support.virtual_radio import each_of
from tests.support.virtual_radio.models import B210, HACKRF, N310, RTL_SDR, USRPS, X310, X410

GUIDE = (ROOT / "docs/lab.md").read_text()
DATA = np.random.default_rng(0).bytes(12_000)
ALL = pytest.mark.all_radios


@pytest.fixture
def start(tmp_path):
    (tmp_path / "sent.bin").write_bytes(DATA)

    def command(radio, line):
        words = shlex.split(line.removeprefix("sbfcast "))
        return radio.start("-m", "gnuradio.sbfcast", *words, "--json", cwd=tmp_path)

    return command


def result(program, status=0):
    return json.loads(program.finish(status).stdout)


def listen(radio, model, user, **options):
    if model.rates:
        return f"rx --soapy {radio.soapy(model, user=user, **options)}"
    return f"rx --uhd {radio.uhd(model, user=user, **options)}"


@pytest.mark.parametrize("model", each_of(X310, B210, N310, X410))
def test_the_loop_delivers_to_usrps_and_cheap_receivers_through_an_underflow(
    model, virtual_radio, start, tmp_path, request
):
    users = [model, RTL_SDR, HACKRF][: 3 if request.config.getoption("all_radios") else 2]
    # The users lie in nearly one direction, so a beam gains a factor of N, which they all need.
    H = 1 + 0.03 * random_channels(len(users), model.channels, seed=3)
    radio = virtual_radio(H, model, power_db=7.9 - 10 * math.log10(model.channels))
    (tmp_path / "sent.bin").write_bytes(data := 5 * DATA)
    designs = f"--design-endpoint ipc://{radio.folder}/designs"
    loop = f"{designs} --report-endpoint ipc://{radio.folder}/reports"
    designer = start(radio, f"designer {loop} --expiry 1000")
    receivers = [
        start(radio, f"{listen(radio, user, k)} --freq 915e6 {loop} --user u{k} --output got{k}")
        for k, user in enumerate(users)
    ]
    line = f"tx --uhd {radio.args} --freq 915e6 --antennas {model.channels} {designs}"
    tx = start(radio, f"{line} --input sent.bin --repair endless --mod 16qam --fec ctc-1/2")
    radio.wait_for(lambda: radio.carriers and radio.gains.min() > 0.65 * model.channels)
    radio.underflow()
    sent = result(tx)
    assert (sent["underflows"], sent["restarts"], radio.bursts) == (1, 1, 2)
    for k, receiver in enumerate(receivers):
        assert result(receiver)["scheme"] != "open-loop"
        assert (tmp_path / f"got{k}").read_bytes() == data
    designer.send_signal(signal.SIGINT)
    designer.finish()


def test_a_carrier_100_ppm_away_is_found_from_the_first_frame_and_can_be_replayed(
    virtual_radio, start, tmp_path, cli
):
    radio = virtual_radio(np.ones((2, 1)), B210, power_db=6)
    radio.offsets[:] = 0
    lines = [
        f"{listen(radio, HACKRF, 0, ppm=100)} --record run.sigmf-meta --gain 30",
        listen(radio, N310, 1, ppm=-100),
    ]
    receivers = [start(radio, f"{line} --freq 2.4e9 -o got{k}") for k, line in enumerate(lines)]
    result(start(radio, f"tx --uhd {radio.args} --freq 2.4e9 --antennas 1 --input sent.bin"))
    for k, shift in enumerate((-240e3, 240e3)):
        assert result(receivers[k])["shift_hz"] == pytest.approx(shift, abs=500)
        assert (tmp_path / f"got{k}").read_bytes() == DATA

    kept = json.loads((tmp_path / "run.sigmf-meta").read_text())
    assert (kept["global"]["core:sample_rate"], kept["global"]["sbfcast:gain"]) == (3e6, 30)
    assert 500e3 < kept["captures"][0]["core:frequency"] - 2.4e9 < 700e3
    cli("rx", "--input", "run.sigmf-meta", "--output", "again", cwd=tmp_path)
    assert (tmp_path / "again").read_bytes() == DATA


@pytest.mark.parametrize(
    ("sender", "rate", "users"),
    [
        (X310, 20e6, [(HACKRF, 20e6), (N310, 125e6 / 6)]),
        pytest.param(B210, 2e6, [(RTL_SDR, 2.4e6), (X410, 245.76e6 / 96)], marks=ALL),
        pytest.param(N310, 25e6, [(B210, 25e6), (X310, 25e6)], marks=ALL),
        pytest.param(X410, 15.36e6, [(N310, 15.36e6), (HACKRF, 16e6)], marks=ALL),
    ],
    ids=["X310", "B210", "N310", "X410"],
)
def test_ofdm_crosses_between_radios_whatever_their_rates(
    sender, rate, users, virtual_radio, start, tmp_path
):
    radio = virtual_radio(np.ones((2, 2)), sender, power_db=10 * math.log10(rate / 500e3) + 8)
    both = f"--waveform ofdm --freq 1.7e9 --rate {rate}"
    receivers = [
        start(radio, f"{listen(radio, user, k)} {both} -o got{k}")
        for k, (user, _) in enumerate(users)
    ]
    line = f"tx --uhd {radio.args} {both} --antennas 2 --lead-time 0.011 --input sent.bin"
    result(start(radio, line))
    for k, (_, radio_rate) in enumerate(users):
        assert result(receivers[k])["radio_rate"] == pytest.approx(radio_rate)
        assert (tmp_path / f"got{k}").read_bytes() == DATA


@ALL
def test_a_run_that_hears_nothing_says_so_and_is_recorded(virtual_radio, start, tmp_path):
    radio = virtual_radio(np.ones((1, 1)))
    rx = start(radio, f"{listen(radio, RTL_SDR, 0)} --freq 1e9 -o got --record run.sigmf-meta")
    radio.wait_for(lambda: any(each.received > 600_000 for each in radio.receivers()))
    rx.send_signal(signal.SIGINT)
    assert "no frame was found" in rx.finish(1).stderr
    assert (tmp_path / "run.sigmf-data").stat().st_size and (tmp_path / "run.sigmf-meta").exists()


def test_a_cheap_receiver_counts_an_overflow_and_loses_few_frames(virtual_radio, start, tmp_path):
    radio = virtual_radio(np.ones((1, 1)), B210)
    radio.overflow(0, at=0.3)
    rx = start(radio, f"{listen(radio, RTL_SDR, 0)} --freq 1.7e9 --output got")
    result(start(radio, f"tx --uhd {radio.args} --freq 1.7e9 --antennas 1 --input sent.bin"))
    heard, got = result(rx, status=1), (tmp_path / "got").read_bytes()
    assert radio.lost_samples and heard["radio_rate"] <= 2.4e6 and heard["overflows"] == 1
    assert heard["last_seen"] and len(heard["missing"]) == 1 and len(got) >= len(DATA) - 2 * 1380


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--freq 2.45e9", "use 2.4e+07 to 1.764e+09 Hz"),
        pytest.param("--freq 1e9 --rate 5e6", "at most 3200000 samples a second", marks=ALL),
    ],
)
def test_a_cheap_receiver_that_will_not_do_gets_one_line(virtual_radio, start, options, cause):
    radio = virtual_radio(np.ones((1, 1)))
    assert cause in start(radio, f"{listen(radio, RTL_SDR, 0)} -o - {options}").finish(2).stderr


@pytest.mark.parametrize("model", each_of(X410, B210, X310, N310))
def test_doctor_sends_nothing_and_its_lines_deliver_a_file(model, virtual_radio, start, tmp_path):
    (tmp_path / "sent.bin").write_bytes(DATA[:2000])
    radio = virtual_radio(np.ones((1, model.channels)), model)
    checks = result(start(radio, f"doctor --uhd {radio.args}"))["checks"]
    found = {name: check["found"] for name, check in checks.items()}
    assert not radio.calls and not radio.sent
    assert model.name in found["device"] and f"up to {model.channels}" in found["N"]
    assert "1e6, " in found["rates"] and ("20e6" in found["rates"]) == (model in (B210, X310))
    widest = {"B210": "5e6", "X310": "12.5e6", "n310": "5e6", "x410": "5e6"}[model.name]
    assert f"--rate {widest}," in found["OFDM"]
    assert "internal (of internal, external), locked" in found["references"]
    rx = start(radio, found["rx"])
    result(start(radio, found["tx"]))
    result(rx)
    assert (tmp_path / "got.bin").read_bytes() == DATA[:2000]


def test_doctor_describes_a_cheap_receiver_and_names_one_that_is_absent(virtual_radio, start):
    radio = virtual_radio(np.ones((1, 1)))
    checks = result(start(radio, f"doctor --soapy {radio.soapy(RTL_SDR)}"))["checks"]
    assert "up to 2.4e6" in checks["rates"]["found"] and "--freq 915e6" in checks["rx"]["found"]
    device = result(start(radio, "doctor --soapy driver=virtual"), status=1)["checks"]["device"]
    assert device["status"] == "fault" and "cannot open the radio" in device["remedy"]


@pytest.mark.parametrize("model", each_of(B210, X310, N310, X410, always=0))
def test_the_commands_of_the_guide_run_on_each_device(model, virtual_radio, start, tmp_path):
    """With the device's address and its gains from the guide's table, and a shorter delay."""
    gains = dict(zip(("tx", "rx"), family_of(model.name).cable_gains, strict=True))
    for block in re.findall(r"```console\n(.*?)```", GUIDE, re.S):
        boards = 2 if "serial=B" in block else 1
        # tests/apps/test_experiment.py runs the experiments, which have no end of their own.
        if (boards > 1 and model is not B210) or "--pattern" in block:
            continue
        radio, programs = virtual_radio(np.ones((1, boards * model.channels)), model), []
        for line in re.findall(r"\$ sbfcast (.*)", block.replace("\\\n", " ")):
            if "--uhd" in line:
                line = re.sub(r"--gain \S+", f"--gain {gains.get(line[:2])}", line)
            for pattern, ours in {
                r"--uhd serial=[^B]\S*": f"--uhd {radio.uhd(model)}",
                r"--uhd serial=B": f"--uhd {radio.uhd(model, antenna=2)}",
                r"--soapy \S+": f"--soapy {radio.soapy(RTL_SDR)}",
                r"--delay \S+": "--delay 0.5",
                r"^designer": "designer --design-endpoint --report-endpoint",
                r"--(design|report)-endpoint": rf"\g<0> ipc://{radio.folder}/\1",
            }.items():
                line = re.sub(pattern, ours, line)
            programs.insert(0, (line.split()[0], start(radio, line)))
        if is_endless := "udp://" in block:
            radio.wait_for_samples(500_000)
        for command, program in programs:
            if command == "designer" or is_endless:
                program.send_signal(signal.SIGINT)
            if command == "rx" and is_endless:  # no datagram was sent, so none arrives
                assert result(program, status=1)["frames"]
                continue
            program.finish()
            if command == "rx":
                assert (tmp_path / "got.bin").read_bytes() == DATA
                (tmp_path / "got.bin").unlink()


@pytest.mark.parametrize("name", USRPS)
def test_the_link_budget_of_the_guide_adds_up(name):
    row = re.search(rf"^\| {name}[^|]*\|((?: *-?[\d.]+ \|){{8}})$", GUIDE, re.M)[1]
    sends, of_sends, receives, of_receives, least, most, noise, snr = map(
        float, row.split("|")[:-1]
    )
    model = USRPS[name]
    assert (sends, receives) == family_of(model.name).cable_gains
    assert (of_sends, of_receives) == tuple(gains[1] for gains in model.gains)
    level = 20 * math.log10(0.25) - (of_sends - sends)
    assert least == pytest.approx(10 + level - 59, abs=0.5)
    assert most == pytest.approx(23 + level + 6 + 6 - 46, abs=0.5) and most < -15
    assert noise == pytest.approx(-174 + 57 + 10 + of_receives - receives, abs=0.5)
    assert snr == least - noise >= 15
