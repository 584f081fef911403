# SPDX-License-Identifier: GPL-3.0-or-later
"""One channel of a SoapySDR receiver."""

from gnuradio import blocks, gr

from ..native import native
from ..radio.soapy_device import SoapyDevice


class raw_soapy_source(gr.hier_block2):
    def __init__(self, device: SoapyDevice) -> None:
        size = gr.sizeof_gr_complex
        streams = gr.io_signature(0, 0, size), gr.io_signature(1, 1, size)
        gr.hier_block2.__init__(self, "soapy_source", *streams)
        self.device = device
        # gr-soapy streams all channels up to the one that is wanted.
        for port in range(device.channel):
            self.connect((device.block, port), blocks.null_sink(size))
        self.connect((device.block, device.channel), self)
        self._gaps = native.gap_counter(device.sample_rate, lambda: True)
        self.connect((device.block, device.channel), self._gaps)

    def counts(self) -> dict[str, int]:
        """overflows. These radios have no clock that would tell how many samples were lost."""
        return {"overflows": self._gaps.repeated_rates()}
