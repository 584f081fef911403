# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole link: the transmitter, channel and receiver blocks in a flowgraph.

The receiver gets only samples. Codewords go in at the `coded` port and are decoded from the
`llrs` port, because a packet that fails its CRC would not say how many of its bits were wrong.
"""

from dataclasses import replace

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..blocks.messages import stored_values
from ..blocks.simulation.channel import channel
from ..blocks.waveforms import RECEIVERS, TRANSMITTERS
from ..design import Design
from ..schemes import MAX_SEED
from ..wideband import Response
from ..wideband.paths import Paths, fit_paths
from .codewords import Codewords
from .sweep import Sweep, Task

# A frame on the air gets the data symbols of the link's own, as far as its length field allows.
AIR_FRAME_SYMBOLS = 12 * 1440
AIR_FRAME_BITS = 65535


class FullLink:
    """One task's frames, which it sends under any design to any user."""

    def __init__(self, sweep: Sweep, task: Task) -> None:
        self._sweep, self._task = sweep, task
        self._words = Codewords(sweep, task)
        width = self._words.coded.shape[1]
        self._words_a_frame = max(
            1, min(AIR_FRAME_SYMBOLS // sweep.symbols, AIR_FRAME_BITS // width)
        )

    def bit_errors(
        self, design: Design, user: Response, stream: int, powers_db: list[float]
    ) -> np.ndarray:
        """Errors by power and frame for the one user of `user`, with noise `stream`."""
        # Each flowgraph counts its frames from 0, so only a new seed gives new weights.
        design = replace(design, seed=(design.seed + self._task.index) & MAX_SEED)
        seed = int(self._sweep.random(self._task, 1 + stream).integers(MAX_SEED))
        paths = fit_paths(user).filters()
        found = (self._llrs(design, paths, power_db, seed) for power_db in powers_db)
        return np.array([self._words.bit_errors(llrs) for llrs in found])

    def _llrs(self, design: Design, paths: Paths, power_db: float, seed: int) -> np.ndarray:
        """They stay zero where the receiver misses a frame, which makes half of its bits wrong."""
        coded, step = self._words.coded, self._words_a_frame
        sender, listener = TRANSMITTERS[self._sweep.waveform], RECEIVERS[self._sweep.waveform]
        tx = sender(design.antennas, design, self._sweep.modulation)
        air = channel(
            paths,
            power_db,
            reference=tx.counts()["level"],
            seed=seed,
            impairments=self._sweep.impairments,
            covariance=design.factor @ design.factor.conj().swapaxes(-1, -2),
            waveform=self._sweep.waveform,
        )
        top, rx, store = gr.top_block(), listener(threads=1), blocks.message_debug()
        for antenna in range(design.antennas):
            top.connect((tx, antenna), (air, antenna))
        top.connect(air, rx)
        top.msg_connect(rx, "llrs", store, "store")
        for first in range(0, len(coded), step):
            bits = coded[first : first + step].ravel()
            tx._post(pmt.intern("coded"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(bits), bits)))
        tx._post(pmt.intern("coded"), pmt.PMT_EOF)
        # By default Ctrl-C would only cut the run short, and its lost frames would be counted.
        top.handle_sigint = False
        try:
            top.run()
        finally:
            top.stop()
            top.wait()

        llrs = np.zeros(coded.shape, np.float32)
        for report, values in stored_values(store):
            place = llrs[report["frame"] * step :][:step]
            if values.size == place.size:
                place[:] = values.reshape(place.shape)
        return llrs
