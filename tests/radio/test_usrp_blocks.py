# SPDX-License-Identifier: GPL-3.0-or-later
"""The USRP blocks on plain signals, through gr-uhd and the virtual radio."""

import subprocess

import numpy as np
import pytest

from tests.support.virtual_radio.models import PLAIN
from tests.support.virtual_radio.scripts import PADDING, result, start
from tests.support.virtual_radio.units import BURST_ACK, NOISE_RMS, SECOND


def test_four_channels_arrive_aligned_with_the_phases_of_the_last_tune(virtual_radio, tmp_path):
    radio = virtual_radio(np.eye(4), power_db=30)
    radio.offsets[:] = 0
    x = 0.25 * np.exp(2j * np.pi * np.random.default_rng(0).random((4, 20_000)))
    np.save(tmp_path / "x.npy", x)
    body = """
        sink = sbfcast.usrp_sink(4, device, 2.45e9, clock_source="external",
                                 time_source="external", antenna="TX/RX", lo_offset=2e6)
        source = sbfcast.usrp_source(device, 2.45e9, channels=range(4), lo_offset=-1e6)
        feed(sink, np.load("x.npy"))
        heard = [blocks.vector_sink_c() for _ in range(4)]
        for port in range(4):
            top.connect((source, port), heard[port])
        top.start()
        sys.stdin.read()
        top.stop()
        top.wait()
        np.save("y.npy", [each.data()[: min(len(e.data()) for e in heard)] for each in heard])
        report(**sink.counts(), **source.counts())
    """
    program = start(radio, body, cwd=tmp_path, stdin=subprocess.PIPE)
    radio.wait_for(lambda: radio.sent == PADDING + 20_000)
    (receiver,) = radio.receivers()
    device, heard = receiver.device, receiver.received + sum(y.shape[1] for y in receiver.heard)
    radio.wait_for(lambda: receiver.received > heard + 30_000)
    program.stdin.close()
    assert not any(result(program).values())

    y = np.load(tmp_path / "y.npy") - PLAIN.dc
    first = np.argmax(np.abs(y[0]) > 6 * NOISE_RMS)
    error = y[:, first : first + 20_000] - radio.gain * radio.matrix() @ x
    assert np.std(error) == pytest.approx(NOISE_RMS, rel=0.05)
    assert np.abs(radio.phases - 1).min() > 0.01
    assert len(set(device.tunes.values())) == 1
    order = [call[0] for call in radio.calls]
    assert order.index("clock_source") < order.index("PPS") < order.index("CMD")
    assert [float(device.value("gain", way, 3)) for way in (0, 1)] == [0, 15]


def test_the_radio_catches_what_the_stock_sink_lets_through(virtual_radio):
    radio = virtual_radio(np.eye(2), listeners=0)
    body = """
        sink = uhd.usrp_sink(device, uhd.stream_args("fc32", channels=[0, 1]))
        for port in range(2):
            sink.set_center_freq(1e9 + port, port)
        past = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0))
        tags = [(0, "tx_sob", pmt.PMT_T), (99, "tx_eob", pmt.PMT_T), (100, "tx_time", past)]
        tags = [gr.python_to_tag((at, pmt.intern(key), v, pmt.PMT_F)) for at, key, v in tags]
        feed(sink, np.full((2, 200), 1.1j), tags=tags)
        top.run()
        sys.stdin.read()
    """
    program = start(radio, body, stdin=subprocess.PIPE)
    radio.wait_for(lambda: "a burst was late" in radio.violations)
    program.stdin.close()
    program.finish()
    found = " ".join(radio.violations)
    rules = "not aligned", "full scale", "was late", "no command time", "differ", "settled", "lost"
    assert all(rule in found for rule in rules), found
    radio.is_misused = True


def test_each_burst_gets_a_time_of_its_own(virtual_radio):
    radio = virtual_radio(np.eye(2), listeners=0)
    body = """
        sink = sbfcast.usrp_sink(2, device, 1e9)
        ends = [gr.python_to_tag((at, pmt.intern("tx_eob"), pmt.PMT_T, pmt.PMT_F))
                for at in (0, 19_999, 39_999)]
        feed(sink, np.full((2, 40_000), 0.5), tags=ends)
        top.run()
        report(**sink.counts())
    """
    assert not any(result(start(radio, body)).values())
    # The last samples wait in the device, so the sink must not close it too soon.
    assert (radio.bursts, radio.sent) == (3, 3 * PADDING + 40_000)


def test_faults_are_counted_and_a_retune_or_restart_asks_for_sounding(virtual_radio):
    radio = virtual_radio(np.eye(2), listeners=1)
    body = """
        sink, source = sbfcast.usrp_sink(2, device, 1e9), sbfcast.usrp_source(device, 1e9)
        asked = blocks.message_debug()
        feed(sink, np.full((2, 1000), 0.5), repeat=True)
        top.connect(source, blocks.null_sink(8))
        top.msg_connect(sink, "sound", asked, "store")
        top.start()
        sys.stdin.readline()
        sink.set_frequency(2e9)
        source.set_frequency(2e9)
        sink.set_gain(3)
        sys.stdin.read()
        top.stop()
        top.wait()
        report(**sink.counts(), **source.counts(), asked=asked.num_messages())
    """
    program = start(radio, body, stdin=subprocess.PIPE, bufsize=0)
    for _ in range(2):
        radio.wait_for_samples(20_000)
        radio.underflow()
        radio.overflow(0)
    before = radio.matrix()
    program.stdin.write(b"\n")
    radio.wait_for(lambda: ("gain", "0", "1", "3") in radio.calls)
    radio.wait_for_samples(400_000)
    program.stdin.close()
    counts = result(program)
    assert counts.pop("late_packets") >= 2
    assert counts == {
        "underflows": 2,
        "sequence_errors": 0,
        "restarts": 2,
        "overflows": 2,
        "lost_samples": radio.lost_samples,
        "asked": 4,
    }
    assert radio.bursts == 3 and not np.allclose(before, radio.matrix())
    assert min(next(iter(radio.devices.values())).tunes.values()) > 3 * SECOND


def test_a_report_that_comes_as_the_flowgraph_is_freed_does_no_harm(virtual_radio):
    radio = virtual_radio(np.eye(2), listeners=0)
    body = """
        import gc
        sink = sbfcast.usrp_sink(2, device, 1e9)
        feed(sink, np.zeros((2, 100)))
        top.run()
        freed_last = sink._radio.ports
        del sink, top
        gc.collect()
        sbfcast.blocks.lifetime.release_orphans()
        print(flush=True)
        sys.stdin.read()
    """
    program = start(radio, body, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    program.stdout.readline()
    (device,) = radio.devices.values()
    with radio.changed:
        device.tx.report(BURST_ACK, times=2)
    radio.wait_for(lambda: not device.tx.events or program.poll() is not None)
    program.stdin.close()
    program.finish()


def test_a_device_without_timed_commands_is_tuned_in_turn(virtual_radio):
    radio = virtual_radio(np.eye(2), listeners=0, timed_commands=False)
    body = "feed(sbfcast.usrp_sink(2, device, 1e9), np.zeros((2, 100))); top.run()"
    start(radio, body).finish()
    assert radio.sent == PADDING + 100


@pytest.mark.parametrize(
    ("lacks", "cases"),
    [
        (
            {"reference": False, "pps": False},
            {
                "2, device.replace('/air', '/gone'), 1e9": "cannot open the radio",
                "2, device, 0": "no frequency",
                "2, device, 2450": "cannot do a frequency of 2450 Hz",
                "3, device, 1e9": "has 2 transmit channel",
                "2, device, 1e9, channels=[0]": "list one for each",
                "2, device, 1e9, channels=[1, 1]": "list each once",
                "2, device, 1e9, 3e6": "from 3000000 to 3030303.03",
                "2, device, 1e9, gain=31": "use 0 to 30 dB",
                "2, device, 1e9, antenna='J1'": "use one of TX/RX, RX2",
                "2, device, 1e9, clock_source='gpsdo'": "use one of internal, external",
                "2, device, 1e9, time_source='external'": "no PPS",
                "2, device, 1e9, clock_source='external'": "does not lock to its external",
            },
        ),
        ({"lo_locks": False}, {"2, device, 1e9": "oscillator of channel 0 does not lock"}),
    ],
)
def test_what_the_radio_cannot_do_is_said_plainly(virtual_radio, lacks, cases):
    radio = virtual_radio(np.eye(2), **lacks)
    body = f"""
        said = {{}}
        for case in {list(cases)}:
            try:
                eval(f"sbfcast.usrp_sink({{case}})")
            except sbfcast.InputError as error:
                said[case] = str(error)
        report(**said)
    """
    said = result(start(radio, body))
    for case, cause in cases.items():
        assert cause in said[case] and "\n" not in said[case]
    assert radio.sent == 0
