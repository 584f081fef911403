# SPDX-License-Identifier: GPL-3.0-or-later
"""What the source of UHD, gr-uhd, gr-soapy and the Soapy drivers asks of their users."""

import json
import re
import subprocess

import numpy as np
import pytest
from gnuradio import uhd
from gnuradio.sbfcast import InputError
from gnuradio.sbfcast.radio import opening

from tests.support.virtual_radio import each_of
from tests.support.virtual_radio.models import B210, HACKRF, N310, RTL_SDR, X310
from tests.support.virtual_radio.scripts import result, start
from tests.support.virtual_radio.units import RX, SECOND

STREAM = """
    calls, dict_ref = [], pmt.dict_ref
    pmt.dict_ref = lambda *args: calls.append(1) or dict_ref(*args)
    sink = sbfcast.usrp_sink(2, device, 1e9, {})
    feed(sink, np.full((2, 1000), 0.5), repeat=True)
    top.start()
    sys.stdin.read()
    top.stop()
    top.wait()
    report(**sink.counts(), read_in_python=len(calls))
"""
OPEN_SOAPY = """
    from gnuradio.sbfcast.radio.settings import Settings
    from gnuradio.sbfcast.radio.soapy_device import SoapyDevice
    radio = SoapyDevice(Settings(device, 915e6, 1e6, None, (0,)), 675e3, 860e3, None)
    top.connect(radio.block, blocks.head(8, 1), blocks.null_sink(8))
    top.run()
    report(gain=radio.gain, rate=radio.sample_rate)
"""


def doctor(radio, address):
    line = ("-m", "gnuradio.sbfcast", "doctor", "--json", "--uhd", address)
    return json.loads(radio.run(*line).stdout)["checks"]


@pytest.mark.parametrize("model", each_of(B210, X310, always=2))
def test_a_restart_does_not_wait_for_gr_uhd_to_pass_the_report_on(virtual_radio, model):
    radio = virtual_radio(np.eye(2), model, listeners=0)
    program = start(radio, STREAM.format("lead_time=0.01"), stdin=subprocess.PIPE)
    radio.wait_for_samples(20_000)
    (board,) = radio.transmitters()
    radio.underflow()
    program.stdin.close()
    assert result(program)["restarts"] == 1
    # The stall's 20 ms, GNU Radio's buffer of 8 ms, and the lead time, now 15 ms.
    assert (board.starts[1] - board.underflows[0]) / SECOND == pytest.approx(0.043, abs=0.002)


def test_the_flood_of_reports_from_an_rfnoc_device_runs_no_python(virtual_radio):
    radio = virtual_radio(np.eye(2), X310, listeners=0)
    program = start(radio, STREAM.format(""), stdin=subprocess.PIPE)
    radio.wait_for_samples(20_000)
    radio.underflow()
    program.stdin.close()
    counts = result(program)
    assert counts["late_packets"] >= 200 and counts["read_in_python"] == 0


def test_the_deep_buffer_of_an_x310_is_left_unfilled(virtual_radio):
    radio = virtual_radio(np.eye(2), X310, listeners=0)
    program = start(radio, STREAM.format("400e3, lead_time=0.005"), stdin=subprocess.PIPE)
    held = []
    for _ in range(15):
        radio.wait_for_samples(20_000)
        held.append(radio.transmitters()[0].held)
    program.stdin.close()
    assert not result(program)["restarts"]
    # Where the air lags behind the wall clock, up to 0.1 s more is sent between two readings of
    # the device's clock. The buffer holds 0.33 s. bench/loop/radio_delay.py has the true figure.
    assert np.median(held) < X310.depth / 2


@pytest.mark.parametrize("model", each_of(X310, B210, N310))
def test_doctor_suggests_only_a_rate_that_the_link_carries(virtual_radio, model):
    radio = virtual_radio(np.ones((1, model.channels)), model)
    checks = doctor(radio, radio.args)
    needed = 4 * model.channels * float(re.search(r"--rate (\S+),", checks["OFDM"]["found"])[1])
    assert needed < (53e6 if model is B210 else 125e6)
    assert f"needs {needed / 1e6:.0f} MB/s" in checks["link"]["found"]


def test_radios_on_one_usb_bus_share_it(tmp_path, monkeypatch):
    from gnuradio.sbfcast.radio import families, links

    plugged = {"A": (5000, 2), "B": (5000, 2), "C": (5000, 4), "D": (480, 1)}
    (tmp_path / "1-0:1.0").mkdir()  # an interface, which has none of these files
    for serial, (speed, bus) in plugged.items():
        (tmp_path / serial).mkdir()
        for name, value in {"serial": serial, "speed": speed, "busnum": bus}.items():
            (tmp_path / serial / name).write_text(f"{value}\n")
    monkeypatch.setattr(links, "USB_DEVICES", tmp_path)

    def highest(serials):
        boards = [(links.link_of(families.family_of("B210"), serial), 2) for serial in serials]
        return links.highest_rate(*links.tightest(boards))

    assert highest("AC") == 2 * highest("AB") == 50e6
    assert highest("AD") == highest("E") < 53e6 / 8


@pytest.mark.parametrize(("named", "frames"), [("", 256), (",num_recv_frames=32", 32)])
def test_a_b210_gets_a_queue_that_outlasts_a_time_slice(virtual_radio, named, frames):
    radio = virtual_radio(np.eye(1), B210)
    start(radio, "sbfcast.usrp_source(device, 1e9, 20e6)", radio.args + named).finish()
    assert [device.receive_frames for device in radio.devices.values()] == [frames]


def test_an_rtl_sdr_is_asked_for_short_transfers(virtual_radio):
    radio = virtual_radio(np.eye(1))
    rate = result(start(radio, OPEN_SOAPY, radio.soapy(RTL_SDR)))["rate"]
    (device,) = radio.devices.values()
    assert 1e-3 < device.rx.transfer / rate < 5e-3


def test_the_default_gain_leaves_the_amplifier_of_a_hackrf_off(virtual_radio):
    radio = virtual_radio(np.eye(1))
    result(start(radio, OPEN_SOAPY, radio.soapy(HACKRF)))
    (device,) = radio.devices.values()
    assert 40 <= float(device.value("gain", RX, 0)) <= 51


def test_a_dongle_that_cannot_be_opened_brings_advice_on_serials(monkeypatch):
    from gnuradio.sbfcast.radio import soapy_device

    def busy(*_):
        raise RuntimeError("Unable to open RTL-SDR device")  # Settings.cpp of SoapyRTLSDR

    monkeypatch.setattr(soapy_device.soapy, "source", busy)
    with pytest.raises(InputError, match="rtl_eeprom"):
        soapy_device.open_block("driver=rtlsdr", 1)


def test_a_ubx_that_does_not_lock_is_tuned_again_and_then_not_blamed_on_the_reference(
    virtual_radio,
):
    body = """
        try:
            sbfcast.usrp_sink(2, device, 915e6)
            report(said="")
        except sbfcast.InputError as error:
            report(said=str(error))
    """
    once, never = (start(virtual_radio(np.eye(2), X310, lo_tries=tries), body) for tries in (2, 99))
    assert result(once)["said"] == ""
    assert "add dboard_clock_rate=20e6" in once.finish().stderr
    said = result(never)["said"]
    assert "temp_comp_mode" in said and "reference" not in said


def test_doctor_does_not_promise_an_n310_a_timed_tune(virtual_radio):
    radio = virtual_radio(np.ones((1, 4)), N310)
    assert doctor(radio, radio.args)["N"]["found"] == "up to 4, tuned in turn"


@pytest.mark.parametrize(("block", "way"), [("usrp_source", "RX"), ("usrp_sink", "TX")])
def test_a_channel_that_an_rfnoc_device_lacks_is_not_blamed_on_the_cable(block, way, monkeypatch):
    def refuse(*_):
        raise RuntimeError(f"LookupError: KeyError: Invalid {way} channel: 2")

    monkeypatch.setattr(uhd, block, refuse)
    with pytest.raises(InputError, match="use fewer or other channels"):
        opening.open_block("type=x300", [2], transmit=way == "TX")
