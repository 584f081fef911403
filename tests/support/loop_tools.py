# SPDX-License-Identifier: GPL-3.0-or-later
"""What the control-plane tests share."""

import json
import queue
import time

import numpy as np
import pmt
from gnuradio import gr

from tests.support.oracle import complex_normal

ANY_PORT = "tcp://127.0.0.1:*"
TIMEOUT = 60


def channels(users, antennas, power_db=10.0, seed=0):
    return complex_normal(np.random.default_rng(seed), users, antennas) * 10 ** (power_db / 20)


def decibels(power):
    return 10 * np.log10(power)


def report(user, h, **extra):
    """A report's bytes, written without the project's encoder."""
    channel = {"re": np.real(h).tolist(), "im": np.imag(h).tolist()}
    fields = {"version": 1, "type": "report", "user": user, "channel": channel}
    return json.dumps({**fields, **extra}).encode()


def wait_for(condition):
    end = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.01)


class Events(queue.Queue):
    """Pass `put` as a callback, then wait for the event that matters."""

    def until(self, wanted=lambda _: True, timeout=TIMEOUT):
        end, last = time.monotonic() + timeout, None
        while (left := end - time.monotonic()) > 0:
            try:
                last = self.get(timeout=left)
            except queue.Empty:
                break
            if wanted(last):
                return last
        raise AssertionError(f"the event never came; the last was {last}")


class Tap(gr.basic_block):
    """Waits for a port's messages, as Python values."""

    def __init__(self, graph, block, port):
        gr.basic_block.__init__(self, name="tap", in_sig=None, out_sig=None)
        self._events = Events()
        self.until = self._events.until
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self._take)
        graph.msg_connect(block, port, self, "in")
        # A flowgraph does not keep its Python blocks alive.
        vars(graph).setdefault("tapped", []).append((block, self))

    def _take(self, message):
        self._events.put(pmt.to_python(message))
