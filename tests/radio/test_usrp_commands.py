# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx --uhd` and `rx --uhd` through the real gr-uhd blocks, on the virtual radio."""

import json
import os
import signal
from subprocess import PIPE

import numpy as np
import pytest
from gnuradio import sbfcast

from tests.support.plain_channel import random_channels

H = random_channels(2, 4, seed=3)
DATA = np.random.default_rng(0).bytes(30_000)
FRAME = 40_000  # samples, roughly


def start(radio, line, **options):
    return radio.start("-m", "gnuradio.sbfcast", *line.split(), "--json", **options)


def start_radio(radio, line, **options):
    return start(radio, f"{line} --uhd {radio.args} --freq 2.45e9", **options)


def result(program, status=0):
    return json.loads(program.finish(status).stdout)


def test_four_channels_deliver_a_file_to_two_users_in_closed_loop_despite_faults(
    virtual_radio,
):
    radio = virtual_radio(H, power_db=8)
    designs, reports = f"ipc://{radio.folder}/designs", f"ipc://{radio.folder}/reports"
    loop = f"--design-endpoint {designs} --report-endpoint {reports}"
    designer = start(radio, f"designer {loop} --expiry 1000")
    receivers, outputs = [], []
    for k in range(2):
        ours, theirs = os.pipe()
        line = f"rx {loop} --channel {k} --user u{k} --output /dev/fd/{theirs}"
        receivers.append(start_radio(radio, line, pass_fds=[theirs]))
        outputs.append(os.fdopen(ours, "rb"))
        os.close(theirs)
    tx = start_radio(
        radio,
        f"tx --antennas 4 --input - --design-endpoint {designs} "
        "--clock-source external --time-source external",
        stdin=PIPE,
        bufsize=0,
    )
    radio.wait_for(lambda: radio.sent)
    best = 10 * np.log10(sbfcast.max_min_covariance(radio.matrix()).rho_min)
    open_loop = 10 * np.log10(np.mean(np.abs(H) ** 2, axis=1).min())
    assert best > open_loop + 3
    radio.wait_for(lambda: radio.gains.min() > 10 ** ((best - 0.5) / 10))

    # Nothing is ever sent twice, so the faults fall between the halves, among idle frames.
    tx.stdin.write(DATA[:15_000])
    assert [output.read(15_000) for output in outputs] == [DATA[:15_000]] * 2
    radio.underflow()
    radio.overflow(1)
    radio.wait_for_samples(2 * FRAME)
    tx.stdin.write(DATA[15_000:])
    tx.stdin.close()

    sent = result(tx)
    assert (sent["underflows"], sent["restarts"], sent["clipped"]) == (1, 1, 0)
    assert sent["late_packets"] >= 1
    for k, receiver in enumerate(receivers):
        heard = result(receiver)
        assert outputs[k].read() == DATA[15_000:]
        assert heard["overflows"] == k and heard["scheme"] != "open-loop"
    designer.send_signal(signal.SIGINT)
    designer.finish()


def test_faults_amid_data_cost_only_a_few_packets_which_are_named(virtual_radio, tmp_path):
    radio = virtual_radio(H)
    receivers = [start_radio(radio, f"rx --channel {k} -o {tmp_path}/got{k}") for k in range(2)]
    (tmp_path / "sent").write_bytes(2 * DATA)
    radio.underflow(at=15 * FRAME)
    radio.overflow(1, at=1.4)
    tx = start_radio(radio, f"tx --channels 0,1,2,3 --input {tmp_path}/sent")
    assert result(tx)["soundings"] == 1  # the one that the restart asked for
    for k, receiver in enumerate(receivers):
        heard, got = result(receiver, status=1), (tmp_path / f"got{k}").read_bytes()
        assert heard["last_seen"] and len(heard["missing"]) == 1 + k
        assert len(got) > 2 * len(DATA) - 8 * 1380
        assert got[:5000] == DATA[:5000] and got[-5000:] == DATA[-5000:]


def test_bursts_are_timed_and_nothing_is_sent_between_them(virtual_radio, tmp_path):
    radio = virtual_radio(H[:1, :2])
    rx = start_radio(radio, f"rx --samples-per-symbol 4 --output {tmp_path}/got")
    line = "tx --antennas 2 --input - --burst --samples-per-symbol 4"
    tx = start_radio(radio, line, stdin=PIPE, bufsize=0)
    tx.stdin.write(DATA[:3000])
    radio.wait_for(lambda: radio.bursts and not any(d.tx.busy for d in radio.devices.values()))
    tx.stdin.write(DATA[3000:6000])
    tx.stdin.close()
    sent = result(tx)
    assert radio.bursts >= 2 and radio.sent - 100 * radio.bursts == sent["samples"] < 8 * 2 * FRAME
    result(rx)
    assert (tmp_path / "got").read_bytes() == DATA[:6000]


def test_ctrl_c_stops_both_ends(virtual_radio, tmp_path):
    radio = virtual_radio(H[:1, :2])
    rx = start_radio(radio, f"rx --output {tmp_path}/got")
    tx = start_radio(radio, "tx --antennas 2 --input /dev/zero")
    radio.wait_for_samples(12 * FRAME)
    tx.send_signal(signal.SIGINT)
    tx.finish(130)
    rx.send_signal(signal.SIGINT)
    assert not result(rx, status=1)["last_seen"] and (tmp_path / "got").stat().st_size


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tx --antennas 8 --input -", "has 4 transmit channels"),
        ("rx --channel 2 --output -", "too few receive channels"),
        ("tx --antennas 1 --rate 3e6 --input -", "use 2941176.47 or 3125000 at both ends"),
        ("rx --output - --uhd type=soapy,driver=virtual", "cannot open the radio"),
    ],
)
def test_a_radio_that_will_not_do_gets_one_line(virtual_radio, line, cause):
    radio = virtual_radio(H)
    program = start(radio, f"{line} --freq 1e9") if "--uhd" in line else start_radio(radio, line)
    said = program.finish(2).stderr.splitlines()[-1]  # UHD's own warnings may come first
    assert cause in said and not radio.sent
