# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer, subscriber and reporter blocks, and the designer command."""

import gc
import json
import re
import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast import InputError, make_design
from gnuradio.sbfcast.blocks import lifetime
from gnuradio.sbfcast.blocks.messages import complex_vector

from tests.support.loop_tools import ANY_PORT, TIMEOUT, Tap, channels, decibels
from tests.support.paths import ROOT

H = channels(6, 4, 0).astype(np.complex64).astype(complex)
FREE = {"design_endpoint": ANY_PORT, "report_endpoint": ANY_PORT}


@pytest.fixture
def graph():
    top = gr.top_block()
    yield top
    top.stop()
    top.wait()


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def test_a_matrix_goes_out_on_the_port_and_to_a_late_subscriber(graph, tmp_path):
    # A TCP port that is given up may go to another process before it is bound again.
    sockets = {name: f"ipc://{tmp_path}/{name[0]}" for name in FREE}
    designer = sbfcast.designer(H, scheme="sbf-elliptic", seed=5, **sockets)
    direct = Tap(graph, designer, "design")
    graph.start()
    wanted, message = make_design(H, "sbf-elliptic", seed=5), direct.until()
    assert (message["id"], message["scheme"], message["seed"]) == (wanted.id, "sbf-elliptic", 5)
    assert np.allclose(message["factor"], wanted.factor.ravel(), atol=1e-6)
    assert np.allclose(message["covariance"], wanted.covariance.ravel(), atol=1e-6)

    # Unlocking restarts every block, so the designer has to bind its ports again.
    graph.lock()
    subscriber = sbfcast.design_subscriber(designer.endpoints()[0])
    late = Tap(graph, subscriber, "design")
    graph.unlock()
    assert late.until()["id"] == subscriber.design().id == wanted.id
    designer.set_scheme("alamouti")
    assert late.until()["scheme"] == "alamouti"


def test_a_designer_with_no_connections_serves_and_lets_the_program_exit():
    program = f"""if True:
        import threading
        from gnuradio import sbfcast
        from gnuradio.sbfcast.control.wire.clients import DesignClient
        designer, heard = sbfcast.designer([[1, 1j]], **{FREE}), threading.Event()
        DesignClient(designer.endpoints()[0], lambda _: heard.set()).start()
        heard.wait()
    """
    subprocess.run([sys.executable, "-c", program], timeout=TIMEOUT, check=True)


def test_scheme_power_and_channels_change_while_running(graph):
    designer = sbfcast.designer(H, design_endpoint="", report_endpoint="", rate_control=True)
    statuses, designs = Tap(graph, designer, "status"), Tap(graph, designer, "design")
    graph.start()
    assert designs.until()["modulation"] in ("bpsk", "qpsk")
    designer.set_scheme("sbf-gaussian")
    designer.set_power_db(40)
    wanted = make_design(H, "sbf-gaussian", 40)
    designs.until(lambda each: (each["id"], each["modulation"]) == (wanted.id, "64qam"))
    status = statuses.until(lambda each: each["capacity_bits"] == wanted.capacity_bits)
    assert (status["users"], status["left_out"]) == (list("012345"), [])
    assert status["snr_db"] == pytest.approx(decibels(wanted.mean_gains(H)) + 40)
    assert status["rate_bits"] == pytest.approx(wanted.rate_bits)
    assert sum(status["eigenvalues"]) == pytest.approx(1)

    for bad in (lambda: designer.set_scheme("x"), lambda: designer.set_channels([[np.nan]])):
        with pytest.raises(InputError):
            bad()
    designer.set_channels(H[:2, :3])
    designs.until(lambda each: each["id"] == make_design(H[:2, :3], "sbf-gaussian").id)


def test_the_channel_port_takes_each_form_and_counts_the_rest(graph):
    designer = sbfcast.designer(antennas=4, **FREE)
    designs = Tap(graph, designer, "design")
    graph.start()
    for bad in (pmt.PMT_NIL, pmt.intern("x"), complex_vector([1] * 5), pmt.to_pmt([[1, 2], [3]])):
        post(designer, "channel", bad)
    for users, message in [
        (2, complex_vector(H[:2])),
        (4, pmt.cons(pmt.make_dict(), complex_vector(H[:4]))),
        (6, pmt.to_pmt(H.tolist())),
    ]:
        post(designer, "channel", message)
        assert designs.until()["id"] == make_design(H[:users]).id
    assert designer.status()["counts"]["malformed"] == 4


def test_soundings_reach_the_designer_averaged(graph):
    designer = sbfcast.designer(**FREE)
    reporter = sbfcast.reporter(designer.endpoints()[1], user="desk")
    frames = blocks.message_strobe(pmt.to_pmt({"snr_db": 12.5}), 10)
    graph.msg_connect(frames, "strobe", reporter, "frames")
    statuses = Tap(graph, designer, "status")
    graph.start()
    for bad in (pmt.PMT_T, {"variance": 0.1}, {"channel": H[0] * np.nan, "variance": 0.1}):
        post(reporter, "sounding", bad if bad is pmt.PMT_T else pmt.to_pmt(bad))
    for turn in range(40):
        noisy = np.array([3 + 0.3 * (-1) ** turn, 4j]) * np.exp(1j * turn)
        post(reporter, "sounding", pmt.to_pmt({"channel": noisy, "variance": 0.06}))
    # A status may rest on any report so far. One sounding alone is 0.3 dB off.
    averaged = pytest.approx([decibels(25)], abs=0.05)
    status = statuses.until(
        lambda each: each["snr_db"] == averaged and reporter.counts()["reports"] == 40
    )
    assert status["users"] == ["desk"]
    assert reporter.counts()["malformed"] == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: sbfcast.designer(H, antennas=3, **FREE),
        lambda: sbfcast.designer(np.zeros((2, 2)), **FREE),
        lambda: sbfcast.designer(expiry=float("nan"), **FREE),
        lambda: sbfcast.designer(design_endpoint="5601"),
        lambda: sbfcast.design_subscriber("tcp://*:5601"),
        lambda: sbfcast.design_subscriber(antennas=-1),
        lambda: sbfcast.reporter(user="two words"),
    ],
)
def test_bad_parameters(make):
    with pytest.raises(InputError):
        make()


def test_the_manuals_pyzmq_examples_work_against_the_command():
    manual = (ROOT / "docs/zmq.md").read_text()
    command = [sys.executable, "-m", "gnuradio.sbfcast", "designer", "--json", "--expiry=1000"]
    command += ["--design-endpoint", ANY_PORT, "--report-endpoint", ANY_PORT]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as designer:
        try:
            designs, reports = re.findall(r"tcp://[\d.:]+", designer.stderr.readline())
            for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
                assert len(example.splitlines()) <= 10
                example = example.replace("tcp://127.0.0.1:5601", designs)
                example = example.replace("tcp://127.0.0.1:5602", reports)
                done = subprocess.run([sys.executable, "-c", example], timeout=TIMEOUT, **pipes)
        finally:
            designer.send_signal(signal.SIGTERM)
        status = json.loads(designer.communicate(timeout=TIMEOUT)[0])
    assert designer.returncode == 0
    assert status["users"] == ["alice", "bob"]
    wanted = make_design([[3, 1j], [1j, 2]], power_db=0)
    assert int(done.stdout.split()[0]) == status["design_id"] == wanted.id


def test_the_command_serves_a_channel_file(cli, tmp_path):
    np.save(tmp_path / "H.npy", H)
    sockets = ("--design-endpoint", ANY_PORT, "--report-endpoint", "", "--duration", 0)
    done = cli("designer", "--channels", tmp_path / "H.npy", "--power-db", 9, *sockets)
    assert f"design {make_design(H, power_db=9).id:08x}" in done.stdout
    assert "only with --channels" in cli("designer", "--power-db", 9, *sockets, status=2).stderr


@pytest.mark.parametrize("stop", ["designer.stop()", "pass"])
def test_a_program_exits_cleanly_in_the_middle_of_solving(stop):
    program = f"""if True:
        import threading
        import numpy as np
        from gnuradio import sbfcast
        from gnuradio.sbfcast.control import service
        from gnuradio.sbfcast.control.policy import design_choice
        service._JOIN_SECONDS = 0
        designer, begun = sbfcast.designer(**{FREE}), threading.Event()

        def slow(*args, **options):
            begun.set()
            designs = [sbfcast.make_design(*args, **options) for _ in range(20)]
            print("solved")
            return designs[0]

        design_choice.make_design = slow
        designer.set_channels(np.random.default_rng(0).normal(size=(32, 16)).view(complex))
        begun.wait()
        {stop}
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=TIMEOUT)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"solved\n", b"")


def test_a_block_lives_as_long_as_its_flowgraph_and_no_longer():
    def alive():
        # The pass that runs a finaliser can leave the object to the next one.
        gc.collect()
        gc.collect()
        return sum(type(each) is sbfcast.reporter for each in gc.get_objects())

    # Those that earlier tests left behind must be gone before the count.
    gc.collect()
    lifetime.release_orphans()
    before, top = alive(), gr.top_block()
    top.msg_connect(sbfcast.receiver(), "sounding", sbfcast.reporter(), "sounding")
    assert alive() == before + 1
    del top
    gc.collect()
    lifetime.release_orphans()
    assert alive() == before
