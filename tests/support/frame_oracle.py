# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter in NumPy, written from docs/air-format.md. It will send any header."""

import math
import zlib
from fractions import Fraction

import numpy as np
from gnuradio.sbfcast import SCHEMES
from gnuradio.sbfcast.native import native

from tests.support import oracle

WIDTHS = (1, 2, 4, 6, 8, 10, 6, 8, 10)
CONSTELLATIONS = (*WIDTHS[:6], *oracle.UNEVEN_LEVELS)
EXTERNAL = 5
_RATES = "1/5 1/4 1/3 2/5 4/9 1/2 5/9 3/5 5/8 2/3 7/10 11/15 3/4 7/9 4/5 5/6"
LDPC_RATES = dict(enumerate(map(Fraction, _RATES.split()), EXTERNAL + 1))
LIFTINGS = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)
CODED_BITS = (2880, 1920, 1440, 1280)
FIELDS = {
    "version": 4,
    "scheme": 4,
    "rank": 6,
    "modulation": 2,
    "code": 4,
    "frame": 20,
    "length": 16,
    "seed": 32,
    "id": 32,
}
PN = [1] * 15
while len(PN) < 32767:
    PN.append(sum(PN[-tap] for tap in (2, 6, 7, 8, 10, 15)) % 2)
PN = np.array(PN, np.uint8)


def pn(offset, count):
    return PN[(offset + np.arange(count)) % 32767]


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def mapped(bits, modulation=1):
    width, points = WIDTHS[modulation], oracle.constellation(CONSTELLATIONS[modulation])
    return points[bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])]


def turbo(bits, coded_bits):
    return np.ravel(native.CtcEncoder(len(bits), coded_bits).encode(bits[None]))


def crc(context, data):
    return zlib.crc32(context.to_bytes(4, "big") + data).to_bytes(4, "big")


def block_of(values, widths):
    text = "".join(f"{value:0{width}b}" for value, width in zip(values, widths, strict=True))
    return int(text.ljust(120, "0"), 2).to_bytes(15, "big")


def header_block(reserved=0, **fields):
    widths = FIELDS
    if fields["version"] == 2:
        external = fields["code"] == EXTERNAL
        fields |= {"reserved": reserved, "external": external}
        widths = {"version": 4, "scheme": 4, "rank": 6, "reserved": 1, "modulation": 4}
        widths |= {"frame": 20, "external": 1}
        widths |= {"length": 16} if external else {"code": 5, "length": 11}
        widths |= {"seed": 32, "id": 32}
    return block_of([fields[name] for name in widths], widths.values())


def version_for(modulation, code):
    return 1 if modulation < 4 and code <= EXTERNAL else 2


def ldpc(bits, coded_bits, width=1):
    """The code and its circular buffer are py3gpp's, which needs more than 640 bits."""
    import py3gpp

    size, rate = len(bits), len(bits) / coded_bits
    graph, columns = (2, 10) if rate <= 0.25 or (size <= 3824 and rate <= 0.67) else (1, 22)
    filled = next(columns * z for z in LIFTINGS if columns * z >= size)
    block = np.pad(bits.astype(int), (0, filled - size), constant_values=-1)
    word = py3gpp.nrLDPCEncode(block[:, None], graph, algo="thangaraj")
    runs = py3gpp.nrRateMatchLDPC(word, coded_bits, 0, "BPSK", 1).reshape(width, -1)
    return np.vstack([runs[0::2], runs[1::2]]).T.ravel().astype(np.uint8)


def length_field(last, payload):
    return (len(payload) + (last << 15)).to_bytes(2, "big")


def aligned_words(packets, frame, code, padding):
    info = b""
    for sequence, last, payload in packets:
        packet = sequence.to_bytes(4, "big") + length_field(last, payload) + payload
        info += packet + crc(frame << 12 | len(info) // 120, packet) + padding * last
        info += bytes(-len(info) % 120)
    words = bits_of(info).reshape(-1, 960)
    return np.concatenate([turbo(word, CODED_BITS[code]) for word in words]), len(words)


def shared_words(packets, frame, rate, width, padding):
    shared, starts = b"", []
    for sequence, last, payload in packets:
        starts.append((len(shared), sequence))
        shared += length_field(last, payload) + payload + padding.ljust(8, b"\0") * last
    starts.append((math.inf, sequence + 1))
    longest, length = 480 if rate <= Fraction(1, 4) else 1056, 1
    while 120 * length - 10 * (count := math.ceil(120 * length / longest)) < len(shared):
        length += 1
    coded, done = [], 0
    for index, own in enumerate(np.array_split(range(120 * length), count)):
        size = len(own) - 10
        start, sequence = next(each for each in starts if each[0] >= done)
        pointer = start - done if start < done + size else 0xFFFF
        word = sequence.to_bytes(4, "big") + pointer.to_bytes(2, "big")
        word += shared[done : done + size].ljust(size, b"\xff")
        bits = bits_of(word + crc(frame << 12 | index, word))
        symbols = math.ceil((len(bits) + 96 * (count == 1)) / rate / width)
        coded.append(ldpc(bits, symbols * width, width))
        done += size
    return np.concatenate(coded), length


def coded_packets(packets, frame, modulation, code, padding=b""):
    """The coded bits and the header's length. `packets` holds (sequence number, last, payload)."""
    if code in LDPC_RATES:
        return shared_words(packets, frame, LDPC_RATES[code], WIDTHS[modulation], padding)
    return aligned_words(packets, frame, code, padding)


def control_symbols(block):
    return mapped(np.resize(turbo(bits_of(block + crc(0, block)[1:]), 432), 1536) ^ pn(0, 1536))


def beam(rank, rows, row, cycle):
    turns = pn(10000 + 2 * cycle * rank, 2 * rank).reshape(-1, 2) @ [0.5, 0.25]
    return np.exp(2j * np.pi * (np.arange(rank) * row / rows + turns))


def preamble(header_symbols, rank):
    first, second = np.ones(1), np.ones(1)
    for _ in range(5):
        first, second = np.r_[first, second], np.r_[first, -second]
    slots = np.zeros((16, 48), complex)
    index = np.arange(768)
    slots[(index + index // 16) % 16, index // 16] = header_symbols
    return np.hstack(
        [
            np.outer(
                beam(rank, 16, 7 * s % 16, 0),
                np.r_[slots[s, :24], second if bit == "1" else first, slots[s, 24:]],
            )
            for s, bit in enumerate("0000100110101111")
        ]
    )


def with_pilots(body, pilots):
    """`body` is r x periods x period length; the last `pilots` of each period are replaced."""
    rank, periods, _ = body.shape
    symbols = mapped(pn(20000, 2 * periods * pilots)).reshape(periods, pilots)
    for p in range(periods):
        body[:, p, -pilots:] = np.outer(beam(rank, rank, p % rank, 1 + p // rank), symbols[p])
    return body.reshape(rank, -1)


def sounding_frame(antennas):
    header = mapped(pn(4096 + 211 * antennas, 1536))
    body = np.zeros((antennas, max(256, 8 * antennas), 8), complex)
    return np.hstack([preamble(header, antennas), with_pilots(body, 8)]) / np.sqrt(antennas)


def data_frame(design, packets, frame=0, modulation=1, code=0, padding=b""):
    """The N symbol streams. `packets` holds (sequence number, last, payload).

    `padding` follows the CRC of a file's last packet.
    """
    factor, (_, rank), width = design.factor, design.factor.shape, WIDTHS[modulation]
    coded, length = coded_packets(packets, frame, modulation, code, padding)
    opening = np.zeros(0)
    if "bingham" in design.scheme and rank > 1:
        sizes = np.linalg.norm(factor, axis=0)
        steps = np.round(1023 * sizes / sizes.max()).astype(int)
        groups = [steps[k : k + 12] for k in range(0, rank, 12)]
        opening = np.concatenate([control_symbols(block_of(g, [10] * len(g))) for g in groups])
    lead = len(opening) // 48
    periods = max(lead + -(-len(coded) // (48 * width)), 20, 8 * rank * (rank > 16))
    room = (periods - lead) * 48 * width
    data = mapped(np.pad(coded, (0, room - len(coded))) ^ pn(7919 * frame, room), modulation)
    symbols = np.pad(np.r_[opening, data].reshape(periods, 48), ((0, 0), (0, 2))).ravel()
    body, early = (
        np.linalg.pinv(factor) @ oracle.precode(scheme, design.seed, factor, frame, symbols)
        for scheme in (design.scheme, "sbf-elliptic")
    )
    body[:, : 50 * lead] = early[:, : 50 * lead]
    header = header_block(
        version=version_for(modulation, code),
        scheme=SCHEMES.index(design.scheme),
        rank=rank - 1,
        modulation=modulation,
        code=code,
        frame=frame,
        length=length,
        seed=design.seed,
        id=design.id,
    )
    body = with_pilots(body.reshape(rank, periods, 50), 2)
    return factor @ np.hstack([preamble(control_symbols(header), rank), body])


def shaped(streams):
    """At 2 samples a symbol, with the 64 silent symbols that end a transmission."""
    t = np.arange(-16, 17) / 2 + 1e-9
    x = 4 * 0.35 * t
    pulse = (np.sin(np.pi * t * 0.65) + x * np.cos(np.pi * t * 1.35)) / (np.pi * t * (1 - x * x))
    stuffed = np.kron(np.pad(streams, ((0, 0), (0, 64))), [1, 0])
    return np.array([np.convolve(row, pulse)[: len(row)] for row in stuffed])
