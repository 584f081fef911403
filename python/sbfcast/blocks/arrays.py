# SPDX-License-Identifier: GPL-3.0-or-later
"""What the blocks at the ends of a flowgraph share.

The stock file blocks refuse an empty file, cannot be stopped on a silent pipe, and only log a
full disk. These move whole buffers with NumPy, and keep an error for `check()` to raise.
"""

import ctypes
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..errors import InputError

WORK_DONE = -1
# Items in a source's buffer: large enough that the Python call for each refill does not count.
_BUFFER_ITEMS = 1 << 16
_WAKE = pmt.intern("wake")
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class end_block(gr.sync_block):
    """A source or a sink, whose ports all have one type.

    GNU Radio defines a new class for each buffer of each call to `work`. With the short buffers of
    a closed loop that takes more CPU than the link does, so the arrays are made here.
    """

    def __init__(self, name: str, dtype: type, inputs: int = 0, outputs: int = 0) -> None:
        gr.sync_block.__init__(self, name, [dtype] * inputs, [dtype] * outputs)
        self._layout = {"typestr": np.dtype(dtype).str, "version": 3}

    def handle_forecast(self, items: int, ports: int) -> list[int]:
        return [items] * ports

    def handle_general_work(self, items: int, _: Any, inputs: Any, outputs: Any) -> int:
        def array(buffer: Any) -> np.ndarray:
            fields = {**self._layout, "shape": (items,), "data": (_address_in(buffer, None), False)}
            return np.asarray(SimpleNamespace(__array_interface__=fields))

        done: int = self.work([*map(array, inputs)], [*map(array, outputs)])
        if inputs and done > 0:
            self.gateway.consume_each(done)
        return done


class Fallible:
    """A block that ends its stream on an error. Call `check()` once the flowgraph has ended."""

    _error: Exception | None = None

    def _fail(self, error: Exception) -> int:
        self._error = error
        return WORK_DONE

    def check(self) -> None:
        if self._error:
            raise self._error


def check_blocks(*blocks: object) -> None:
    """Raise the error of the first block that has kept one."""
    for block in blocks:
        if isinstance(block, Fallible):
            block.check()


class array_source(Fallible, end_block):
    """Streams arrays of items by columns, one chosen column on each output.

    An empty array is a pause, in which the flowgraph can be stopped. The iterator does the waiting.
    """

    def __init__(self, arrays: Iterator[np.ndarray], dtype: type, columns: Sequence[int]) -> None:
        super().__init__(type(self).__name__, dtype, outputs=len(columns))
        for port in range(len(columns)):
            self.set_min_output_buffer(port, _BUFFER_ITEMS)
        self._arrays, self._columns = arrays, columns
        self._held: np.ndarray = np.empty((0, 0))
        self.message_port_register_in(_WAKE)
        self.set_msg_handler(_WAKE, self._woken)

    def _woken(self, _: Any) -> None:
        """The scheduler leaves a source that gave nothing for 0.25 s, unless a message comes."""

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not len(self._held):
            try:
                self._held = next(self._arrays)
            except StopIteration:
                return WORK_DONE
            except (OSError, InputError) as error:
                return self._fail(error)
        count = min(len(self._held), len(outputs[0]))
        if not count:
            self.to_basic_block()._post(_WAKE, pmt.PMT_T)
        for output, column in zip(outputs, self._columns, strict=True):
            output[:count] = self._held[:count, column]
        self._held = self._held[count:]
        return count
