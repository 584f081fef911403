# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the link's blocks on arrays, through a lab channel made in plain NumPy."""

import os
import tempfile
from dataclasses import dataclass

import numpy as np
import pmt
from gnuradio import blocks, gr, sbfcast
from scipy import special

from tests.support.oracle import complex_normal

FRAME_BYTES = 1380
PACKET_BYTES = 230


def payload(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def pdu(data, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(data), list(data)))


def worst_user(scheme, antennas=8, users=32, seed=0):
    """A design for random channels, and the channel of its worst user."""
    channels = complex_normal(np.random.default_rng(seed), users, antennas)
    design = sbfcast.make_design(channels, scheme, seed=seed + 1)
    return design, channels[np.argmin(design.mean_gains(channels))]


def run_transmitter(block, data=None, h=None, max_items=100_000_000):
    """The N streams, or h times them; and the tags of port 0."""
    top, antennas = gr.top_block(), block.output_signature().min_streams()
    if data is not None:
        top.connect(blocks.vector_source_b(list(data)), block)
    ports = [(block, n) for n in range(antennas)]
    if h is not None:
        mixer = blocks.multiply_matrix_cc([list(h)], gr.TPP_ALL_TO_ALL)
        for n, port in enumerate(ports):
            top.connect(port, (mixer, n))
        ports = [mixer]
    sinks = [blocks.vector_sink_c() for _ in ports]
    for port, sink in zip(ports, sinks, strict=True):
        top.connect(port, sink)
    top.run(max_items)
    streams = np.array([sink.data() for sink in sinks], np.complex64)
    tags = [(tag.offset, str(tag.key)) for tag in sinks[0].tags()]
    return streams if h is None else streams[0], tags


def send(data, design, h=None, **options):
    return run_transmitter(sbfcast.transmitter(design.antennas, design, **options), data, h)[0]


def resample(samples, delay, ppm=0.0, reach=8):
    """out[n] = in(n / (1 + ppm / 1e6) - delay), by a Kaiser-windowed sinc of 2 reach taps."""
    times = (
        np.arange(len(samples) + int(delay) + 16 + len(samples) // 5000) / (1 + ppm * 1e-6) - delay
    )
    whole, steps = np.divmod(np.round(times * 1024).astype(np.int64), 1024)
    padded = np.pad(samples.astype(np.complex64), (int(delay) + 32, 512 + len(samples) // 2000))
    out = np.zeros(len(times), np.complex64)
    for k in range(1 - reach, reach + 1):
        x = k - np.arange(1024) / 1024
        taps = np.sinc(x) * special.i0(7 * np.sqrt(1 - (x / reach) ** 2)) / special.i0(7)
        out += taps.astype(np.float32)[steps] * padded[whole + (k + int(delay) + 32)]
    return out


def echo(samples, level_db=-15, phase=1.0):
    """Adds a copy that is half a symbol late."""
    return samples + 10 ** (level_db / 20) * np.exp(1j * phase) * np.roll(samples, 1)


def fading(rng, antennas, length, doppler):
    """Independent Rayleigh gains with Clarke's spectrum; `doppler` is in turns a symbol."""
    knots = np.arange(0, length + 256, 256)
    shifts = doppler / 2 * np.cos(rng.uniform(0, np.pi, (antennas, 32, 1)))
    paths = complex_normal(rng, antennas, 32, 1) * np.exp(2j * np.pi * shifts * knots)
    return np.array([np.interp(np.arange(length), knots, row) for row in paths.sum(1) / 32**0.5])


def noisy(rng, samples, snr_db, power=None):
    """Es/N0 is the mean power over the noise in one symbol rate, which is half the band."""
    power = np.mean(abs(samples) ** 2) if power is None else power
    noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    return samples + noise * np.float32(np.sqrt(power / 10 ** (snr_db / 10)))


def lab(
    rng, samples, snr_db, offset=None, ppm=None, level=None, power=None, linewidth=1e-6, reach=8
):
    """Every impairment of the lab channel at once; what is not given is drawn."""
    offset = rng.uniform(-0.03, 0.03) if offset is None else offset
    ppm = rng.choice([-25, 25]) if ppm is None else ppm
    level = 10 ** rng.uniform(-4, 0) if level is None else level
    power = np.mean(abs(samples) ** 2) if power is None else power
    y = resample(samples, rng.uniform(0, 300), ppm, reach)
    phase = np.cumsum(rng.normal(np.pi * offset, np.sqrt(np.pi * linewidth), len(y)))
    phase = ((phase + rng.uniform(0, 7)) % (2 * np.pi)).astype(np.float32)
    y = noisy(rng, y * (np.cos(phase) + 1j * np.sin(phase)), snr_db, power)
    skew = np.radians(2)
    y = y.real + 1j * 10 ** (0.3 / 20) * (y.imag * np.cos(skew) + y.real * np.sin(skew))
    return (y + np.sqrt(power) * 10 ** (-15 / 20) * np.exp(0.7j)) * (level / np.sqrt(power))


@dataclass
class Reception:
    data: bytes
    counts: dict
    messages: dict

    def reports(self, port="frames"):
        return [pmt.to_python(message) for message in self.messages[port]]

    def pdus(self, port="packets"):
        return [(pmt.to_python(pmt.car(m)), pmt.to_python(pmt.cdr(m))) for m in self.messages[port]]


def receive(samples, ports=("frames",), max_items=100_000_000, make=sbfcast.receiver, **options):
    top, block, sink = gr.top_block(), make(**options), blocks.vector_sink_b()
    stores = {port: blocks.message_debug() for port in ports}
    for port, store in stores.items():
        top.msg_connect(block, port, store, "store")
    with tempfile.TemporaryFile() as file:
        np.asarray(samples, np.complex64).tofile(file)
        file.seek(0)
        source = blocks.file_descriptor_source(gr.sizeof_gr_complex, os.dup(file.fileno()))
        top.connect(source, block, sink)
        top.run(max_items)
    messages = {port: stored(store) for port, store in stores.items()}
    return Reception(bytes(sink.data()), block.counts(), messages)


def stored(store):
    """All that a message_debug got. It may finish with the last ones still in its queue."""
    messages = [store.get_message(i) for i in range(store.num_messages())]
    while store.nmsgs(pmt.intern("store")):
        messages.append(store.delete_head_nowait(pmt.intern("store")))
    return messages
