# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's buffers stay where they are when frames change."""

import ctypes
import gc

import pytest
from gnuradio import blocks, gr, sbfcast

from tests.support.air import FRAME_BYTES, payload, worst_user


class MallocInfo(ctypes.Structure):
    _fields_ = (("sizes", ctypes.c_size_t * 10),)


def heap_bytes():
    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = MallocInfo
    sizes = mallinfo2().sizes
    return sizes[4] + sizes[7]  # hblkhd and uordblks


@pytest.mark.skipif(hasattr(ctypes.CDLL(None), "__asan_init"), reason="ASan has its own heap")
def test_a_longer_frame_takes_no_new_buffers():
    """Bingham's eigenvalues make a full frame 4% longer."""
    data = payload(3 * FRAME_BYTES)
    top, source = gr.top_block(), blocks.vector_source_b(list(data))
    sender, receiver = sbfcast.transmitter(8), sbfcast.receiver()
    top.connect(source, sender, receiver)
    for antenna in range(1, 8):
        top.connect((sender, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    heaps = []
    for design, _ in [worst_user("sbf-elliptic"), worst_user("sbf-bingham")]:
        sender.set_design(design)
        source.rewind()
        top.run()
        gc.collect()
        heaps.append(heap_bytes())
    counts = receiver.counts()
    assert (counts["scheme"], counts["bytes"]) == ("sbf-bingham", 2 * len(data))
    assert heaps[1] - heaps[0] < 100_000
