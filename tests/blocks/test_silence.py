# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that hears nothing says so."""

import time

import numpy as np
import pytest
from gnuradio import blocks, gr, sbfcast

from tests.support import air
from tests.support.oracle import complex_normal


def run(samples, receiver):
    top = gr.top_block()
    top.connect(blocks.vector_source_c(samples), receiver)
    top.run()


@pytest.mark.parametrize("make", [sbfcast.receiver, sbfcast.ofdm_receiver])
def test_a_run_that_ends_without_a_frame_says_so_once(make, capfd):
    noise = complex_normal(np.random.default_rng(0), 20_000)
    run(noise, make(warn_after=0))
    assert capfd.readouterr() == ("", "")
    run(noise, make())
    out, err = capfd.readouterr()
    assert not out and err.count("has heard no frame") == 1 and "Input RMS" in err


def test_a_receiver_that_hears_frames_is_quiet(capfd):
    run(air.run_transmitter(sbfcast.transmitter(1), air.payload(100))[0][0], sbfcast.receiver())
    assert capfd.readouterr() == ("", "")


def test_a_receiver_that_gets_no_samples_says_so_while_it_runs(capfd):
    top, sender, said = gr.top_block(), sbfcast.transmitter(1), ""
    top.connect(sender, sbfcast.receiver(warn_after=0.01))
    top.start()
    deadline = time.monotonic() + 30
    while "No sample" not in said and time.monotonic() < deadline:
        time.sleep(0.01)
        said += capfd.readouterr().err
    top.stop()
    top.wait()
    assert "No sample has reached it" in said and not capfd.readouterr().err
