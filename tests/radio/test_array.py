# SPDX-License-Identifier: GPL-3.0-or-later
"""Several devices as one array, through gr-uhd and the virtual radio's boards."""

import json
import signal
import subprocess

import numpy as np
import pytest
from gnuradio.sbfcast.radio.array import addresses_in, share_out

from tests.support.paths import SUPPORT
from tests.support.plain_channel import random_channels
from tests.support.virtual_radio.models import B210, N310, X310
from tests.support.virtual_radio.scripts import PADDING, result, start

DATA = np.random.default_rng(0).bytes(40_000)


def command(radio, line, **options):
    return radio.start("-m", "gnuradio.sbfcast", *line.split(), "--json", **options)


def flags(addresses):
    return " ".join(f"--uhd {address}" for address in addresses)


def printed(program, status=0):
    return json.loads(program.finish(status).stdout)


@pytest.mark.parametrize(
    ("waveform", "power_db", "copies"), [("single-carrier", -1, 2), ("ofdm", 2, 6)]
)
def test_four_b210s_deliver_a_file_in_closed_loop_through_an_underflow_and_wander(
    waveform, power_db, copies, virtual_radio, tmp_path
):
    # The users lie in nearly one direction. A beam gains a factor of 8, and 16-QAM needs it.
    radio = virtual_radio(
        1 + 0.03 * random_channels(2, 8, seed=3), B210, power_db=power_db, wander=1
    )
    (tmp_path / "sent").write_bytes(data := DATA * copies)
    designs = f"--design-endpoint ipc://{radio.folder}/designs"
    loop = f"{designs} --report-endpoint ipc://{radio.folder}/reports"
    designer = command(radio, f"designer {loop} --expiry 1000 --waveform {waveform}")
    both = f"--freq 915e6 --waveform {waveform}"
    receivers = [
        command(
            radio,
            f"rx --uhd {radio.uhd(B210, user=k)} {both} {loop} --user u{k} -o {tmp_path}/got{k}",
        )
        for k in range(2)
    ]
    line = f"tx {flags(radio.array(B210, 4))} {both} --antennas 8 {designs} --input {tmp_path}/sent"
    tx = command(radio, f"{line} --repair endless --mod 16qam --fec ctc-1/2")

    def has_a_beam():
        return radio.carriers and radio.gains.min() > 6.5

    radio.wait_for(has_a_beam)
    boards = radio.transmitters()
    with radio.changed:
        before, since = radio.phases.copy(), radio.now
    radio.underflow(board=2)
    with radio.changed:
        wandered = np.angle(radio.phases[2] / before[2], deg=True)
        assert wandered == pytest.approx(-(radio.now - since) / 1e9) and wandered
    assert [len(board.underflows) for board in boards] == [0, 0, 1, 0]
    sent = printed(tx)
    assert (sent["underflows"], sent["restarts"], sent["lead_time"]) == (1, 1, 0.0075)
    assert len(boards[0].starts) == 2 and all(each.starts == boards[0].starts for each in boards)
    for k, receiver in enumerate(receivers):
        assert printed(receiver)["scheme"] != "open-loop"
        assert (tmp_path / f"got{k}").read_bytes() == data
    designer.send_signal(signal.SIGINT)
    designer.finish()


def test_the_antennas_of_two_b210s_arrive_within_a_tick_of_each_other(virtual_radio):
    radio = virtual_radio(np.ones((1, 4)), B210, power_db=20)
    radio.offsets[:] = 0
    body = f"""
        x = 0.2 * np.exp(2j * np.pi * np.random.default_rng(0).random((4, 20_000)))
        feed(sbfcast.usrp_sink(4, device, 2.45e9), x)
        heard = blocks.vector_sink_c()
        top.connect(sbfcast.usrp_source({radio.uhd(B210)!r}, 2.45e9), heard)
        top.start()
        sys.stdin.read()
        top.stop()
        top.wait()
        size = len(heard.data())
        cross = np.fft.fft(heard.data()) * np.fft.fft(x, size).conj()
        report(lags=np.argmax(abs(np.fft.ifft(cross)), axis=1).tolist())
    """
    program = start(radio, body, ";".join(radio.array(B210, 2)), stdin=subprocess.PIPE)
    radio.wait_for(lambda: radio.sent == PADDING + 20_000)
    (receiver,) = radio.receivers()
    heard = receiver.received + receiver.waiting
    radio.wait_for(lambda: receiver.received > heard + 30_000)
    skews = [board.device.skew for board in radio.transmitters()]
    program.stdin.close()
    assert len(set(result(program)["lags"])) == 1
    assert 0 < abs(skews[0] - skews[1]) < 1 / 28e6
    order = [call[0] for call in radio.calls if call[0] in ("open", "PPS")]
    assert order == ["open"] * 3 + ["PPS"] * 2


def test_the_virtual_radio_catches_a_time_that_was_set_before_the_streams(virtual_radio):
    radio = virtual_radio(np.eye(4), B210, listeners=0)
    body = """
        stream = uhd.stream_args("fc32", channels=[0, 1])
        for address in device.split(";"):
            sink = uhd.usrp_sink(address, stream)
            sink.set_time_now(uhd.time_spec(0))
            sink.set_start_time(uhd.time_spec(1))
            feed(sink, np.zeros((2, 1000)), repeat=True)
        top.start()
        sys.stdin.read()
    """
    start(radio, body, ";".join(radio.array(B210, 2)), stdin=subprocess.PIPE)
    radio.wait_for_samples(5000)
    found = " ".join(radio.violations)
    assert "did not share a time" in found and "did not share a reference" in found
    radio.is_misused = True


def test_a_set_that_cannot_be_an_array_is_refused_by_name(virtual_radio):
    radio = virtual_radio(np.eye(4), B210, listeners=0)
    good, other = radio.array(B210, 2)
    odd = {
        "does not lock to its external reference": radio.uhd(B210, antenna=2, lacks="reference"),
        "sees no PPS": radio.uhd(B210, antenna=2, lacks="pps"),
        "does not keep the time of": radio.uhd(B210, antenna=2, pps_delay=0.001),
        "the same radio": good + ",name=",
        "its master clock is 16000000": other + ",master_clock_rate=16e6",
    }
    cases = [f"4, [device, {address!r}], 1e9" for address in odd.values()]
    cases += [f"4, [device, {other!r}], 1e9, time_source='internal'", "4, [device] * 2, 1e9"]
    body = f"""
        said = []
        for case in {cases}:
            try:
                top, sink = gr.top_block(), eval(f"sbfcast.usrp_sink({{case}})")
                feed(sink, np.zeros((4, 100)))
                top.run()
                sink.check()
            except sbfcast.InputError as error:
                said.append(str(error))
            top = sink = None
        report(said=said)
    """
    *said, internal, twice = result(start(radio, body, good))["said"]
    for (cause, address), line in zip(odd.items(), said, strict=True):
        assert cause in line and address in line
    assert "one 10 MHz and one PPS" in internal and "given twice" in twice and not radio.sent


def test_a_reference_that_is_lost_ends_the_run_and_is_named(virtual_radio):
    radio = virtual_radio(np.eye(4), B210, listeners=0)
    addresses = radio.array(B210, 2)
    tx = command(radio, f"tx {flags(addresses)} --freq 1e9 --antennas 4 --input /dev/zero")
    radio.wait_for_samples(10_000)
    radio.transmitters()[1].device.lacks = "reference"
    assert f"{addresses[1]!r} has lost its reference" in tx.finish(2).stderr.splitlines()[-1]


def test_doctor_tries_the_set_and_its_line_sends_on_all(virtual_radio, tmp_path):
    radio = virtual_radio(np.ones((1, 4)), B210, listeners=0)
    addresses = radio.array(B210, 2)
    checks = printed(command(radio, f"doctor {flags(addresses)}"))["checks"]
    assert "2 radios lock" in checks["array"]["found"] and "up to 4" in checks["N"]["found"]
    assert not radio.sent
    (tmp_path / "sent.bin").write_bytes(b"hello")
    line = checks["tx"]["found"].removeprefix("sbfcast ")
    assert printed(command(radio, line, cwd=tmp_path))["antennas"] == 4 and radio.sent


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (B210, {"lacks": "pps"}, "sees no PPS"),
        pytest.param(N310, {}, "radios of one kind", marks=pytest.mark.all_radios),
    ],
)
def test_doctor_finds_the_fault_of_a_set(virtual_radio, model, options, cause):
    radio = virtual_radio(np.ones((1, 4)), B210)
    line = f"doctor {flags([radio.args, radio.uhd(model, **options)])}"
    assert cause in printed(command(radio, line), status=1)["checks"]["device"]["remedy"]


def test_devices_share_the_antennas_in_order():
    assert addresses_in("serial=A; serial=B") == addresses_in(["serial=A", "serial=B"])
    assert addresses_in("") == [""]
    assert share_out(5, 3, None) == [(0, 1), (0, 1), (0,)]
    assert share_out(2, 2, [1, 1]) == [(1,), (1,)]
    with pytest.raises(ValueError, match="3 radios for 2 antenna"):
        share_out(2, 3, None)


def set_up_two_x310s(radio, odd_one=None, source="external"):
    """As the boards of one UHD device. Returns the refusal."""
    body = f"""
        exec(open({str(SUPPORT / "virtual_radio/joined.py")!r}).read())
        from gnuradio.sbfcast.radio.device import Device
        from gnuradio.sbfcast.radio.settings import Settings
        try:
            Device(Settings(device, 2e9, 1e6, None, (0, 1, 2, 3), "", "", *[{source!r}] * 2), True)
            report(said="")
        except sbfcast.InputError as error:
            report(said=str(error))
    """
    return result(start(radio, body, "+".join(radio.array(X310, 2, odd_one))))["said"]


def test_both_boards_of_one_device_share_a_time_and_tune_at_one_instant(virtual_radio):
    radio = virtual_radio(np.eye(4))
    assert not set_up_two_x310s(radio)
    first, second = radio.devices.values()
    assert first.now == second.now and first.tunes[0]
    assert first.tunes == second.tunes == {0: first.tunes[0], 1: first.tunes[0]}
    assert not first.command_time and not second.command_time


@pytest.mark.parametrize(
    ("odd_one", "source", "cause"),
    [
        ({}, "internal", "one 10 MHz and one PPS"),
        ({"lacks": "reference"}, "external", "board 1 does not lock"),
        ({"lacks": "pps"}, "external", "board 1 sees no PPS"),
    ],
)
def test_the_board_of_one_device_that_lacks_a_cable_is_named(virtual_radio, odd_one, source, cause):
    assert cause in set_up_two_x310s(virtual_radio(np.eye(4)), odd_one, source)
