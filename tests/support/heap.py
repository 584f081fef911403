# SPDX-License-Identifier: GPL-3.0-or-later
"""The size of the C heap, from glibc."""

import ctypes


def heap_mb():
    """What malloc has handed out. Unlike resident memory, it falls when a backlog is freed."""

    class Info(ctypes.Structure):
        _fields_ = (("sizes", ctypes.c_size_t * 10),)

    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = Info
    sizes = mallinfo2().sizes
    return (sizes[4] + sizes[7]) / 1e6  # hblkhd and uordblks
