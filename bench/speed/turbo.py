# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo decoder's speed beside IT++'s and the LDPC decoder's, and its error rates.

    ./run python bench/speed/turbo.py            speed; needs `apt-get install libitpp-dev`
    ./run python bench/speed/turbo.py --errors   frame error rates, beside the reference's
    ./run python bench/speed/turbo.py --ldpc     the LDPC decoder's speed beside the turbo's

Both decoders get 960 bits at rate 1/3 and Eb/N0 = 0.9 dB, one codeword a call, for 10 full
iterations of max-log-MAP. IT++ has no duo-binary code, so it decodes the 8-state UMTS one.
Ours is called through its gr-fec coder object. The last row is a whole flowgraph round a stock
FEC Decoder block, charged with the CPU time of all its threads.

The LDPC decoder gets 8448 bits at rate 2/3, in the same way, for 8 full iterations.
"""

import argparse
import ctypes
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from gnuradio import blocks, fec, gr, sbfcast
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native

from tests.support import ldpc_words

BITS, ITERATIONS, EBN0_DB, ROUNDS = 960, 10, 0.9, 7
# Linear-log-MAP in the Coded Modulation Library, at rate 1/3: Eb/N0 in dB, frame error rate.
REFERENCE = {
    960: {0.4: 1.2e-1, 0.6: 3.1e-2, 0.8: 5.1e-3, 1.0: 9.8e-4},
    288: {0.5: 2.2e-1, 1.0: 2.5e-2, 1.5: 1.5e-3},
}


def noisy_words(size, ebn0_db, count, rng):
    bits = rng.integers(2, size=(count, size), dtype=np.uint8)
    signs = 2 * native.CtcEncoder(size, 3 * size).encode(bits).astype(np.float32) - 1
    sigma = np.float32(np.sqrt(1.5 / 10 ** (ebn0_db / 10)))
    return bits, signs + sigma * rng.standard_normal(signs.shape, np.float32)


def build_peer(folder):
    program, source = Path(folder) / "peer", Path(__file__).with_name("turbo_itpp.cc")
    command = [os.environ.get("CXX", "c++"), "-O2", source, "-litpp", "-o", program]
    built = subprocess.run(command, capture_output=True, text=True)
    if built.returncode:
        sys.exit(f"{built.stderr}cannot build the peer; run: sudo apt-get install libitpp-dev")
    return program


def peer_speed(program):
    command = [program, *map(str, (BITS, ITERATIONS, EBN0_DB, 50))]
    # IT++ links BLAS, whose idle threads would spin on its CPU time.
    quiet = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.run(command, capture_output=True, check=True, env=quiet).stdout)


def pointer(array):
    """An array's address, in the form that `generic_work` takes."""
    new = ctypes.pythonapi.PyCapsule_New
    new.restype, new.argtypes = ctypes.py_object, [ctypes.c_void_p] * 3
    return new(array.ctypes.data, None, None)


def coder_speed(coder, inputs, expected, repeats):
    """Information bits a CPU second."""
    outputs = np.zeros_like(expected)
    calls = [(pointer(a), pointer(b)) for a, b in zip(inputs, outputs, strict=True)] * repeats
    start = time.process_time()
    for source, target in calls:
        coder.generic_work(source, target)
    spent = time.process_time() - start
    assert (outputs != expected).any(axis=1).mean() < 0.05
    return repeats * len(inputs) * min(inputs.shape[1], expected.shape[1]) / spent


def flowgraph_speed(coder, llrs, repeats):
    with tempfile.NamedTemporaryFile() as file:
        llrs.tofile(file.name)
        source = blocks.file_source(gr.sizeof_float, file.name, repeat=True)
    chain = [
        source,
        blocks.head(gr.sizeof_float, llrs.size * repeats),
        fec.decoder(coder, gr.sizeof_float, gr.sizeof_char),
    ]
    for block in chain:
        block.set_min_output_buffer(1 << 18)
    top = gr.top_block()
    top.connect(*chain, blocks.null_sink(gr.sizeof_char))
    start = time.process_time()
    top.run()
    return chain[-1].nitems_written(0) / (time.process_time() - start)


def spread(values, digits):
    low, median, high = np.percentile(values, [0, 50, 100])
    return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def speeds():
    gr.logging().set_default_level(gr.log_levels.warn)
    bits, llrs = noisy_words(BITS, EBN0_DB, 50, np.random.default_rng(0))
    coded = native.CtcEncoder(BITS, 3 * BITS).encode(bits)
    encoder = sbfcast.ctc_encoder.make(BITS, "1/3")
    full, early = (sbfcast.ctc_decoder.make(BITS, "1/3", ITERATIONS, x) for x in (False, True))
    peer, ours = [], defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        program = build_peer(folder)
        for _ in range(ROUNDS):
            peer.append(peer_speed(program))
            for level in reversed(native.simd_levels()):
                native.set_simd_level(level)
                repeats = 5 if level == "portable" else 100
                ours[f"decoder, {level}"].append(coder_speed(full, llrs, bits, repeats))
            ours[f"decoder, {level}, early stop"].append(coder_speed(early, llrs, bits, 100))
            ours["encoder"].append(coder_speed(encoder, bits, coded, 100))
            ours[f"flowgraph, {level}"].append(flowgraph_speed(full, llrs, 200))
    rows = [["IT++ decoder", spread(np.divide(peer, 1e6), 3), ""]]
    for name, values in ours.items():
        ratio = "" if name == "encoder" else spread(np.divide(values, peer), 0)
        rows.append([name, spread(np.divide(values, 1e6), 1), ratio])
    print(f"medians of {ROUNDS} rounds, with their ranges")
    print(table(["", "Mb/s of information", "times IT++"], rows))


def ldpc_speeds():
    rng = np.random.default_rng(0)
    turbo = sbfcast.ctc_decoder.make(BITS, "1/3", ITERATIONS, False)
    bits, llrs = noisy_words(BITS, EBN0_DB, 50, rng)
    # BPSK at this Es/N0 is 1 dB over the threshold, where 8 iterations are enough.
    coder, long_bits, long_llrs = ldpc_words.noisy_words("bpsk", "ldpc-2/3", 1.3, 10)
    ldpc, early = (sbfcast.ldpc_decoder.make(8448, "2/3", 8, x) for x in (False, True))
    encoder, rows = sbfcast.ldpc_encoder.make(8448, "2/3"), []
    cases = {
        "turbo": (turbo, llrs, bits),
        "LDPC": (ldpc, long_llrs, long_bits),
        "LDPC, early stop": (early, long_llrs, long_bits),
        "LDPC encoder": (encoder, long_bits, coder.encode(long_bits)),
    }
    for level in native.simd_levels():
        native.set_simd_level(level)
        repeats = 1 if level == "portable" else 40
        found = np.array(
            [[coder_speed(*case, repeats) for case in cases.values()] for _ in range(ROUNDS)]
        )
        for name, column in zip(cases, found.T, strict=True):
            rows.append(
                [f"{name}, {level}", spread(column / 1e6, 1), spread(column / found[:, 0], 1)]
            )
    print(f"medians of {ROUNDS} rounds, with their ranges")
    print(table(["", "Mb/s of information", "times turbo"], rows))


def frame_error_rate(size, ebn0_db, rng, wanted=400):
    decoder = native.CtcDecoder(size, 3 * size, ITERATIONS, False)
    errors = frames = 0
    while errors < wanted:
        bits, llrs = noisy_words(size, ebn0_db, 1000, rng)
        errors += (decoder.decode(llrs) != bits).any(axis=1).sum()
        frames += len(bits)
    return errors / frames


def error_rates():
    rng, rows = np.random.default_rng(0), []
    for size, points in REFERENCE.items():
        for ebn0_db, reference in points.items():
            here, later = (frame_error_rate(size, ebn0_db + step, rng) for step in (0, 0.1))
            loss = 0.1 * np.log(here / reference) / np.log(here / later)
            rows.append([size, ebn0_db, *(f"{x:.1e}" for x in (reference, here, later))])
            rows[-1].append(f"{loss:.2f}")
    print("frame error rates, each from at least 400 errors")
    print(table(["bits", "Eb/N0", "reference", "measured", "at +0.1 dB", "loss, dB"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--errors", action="store_true", help="measure error rates, not speed")
    parser.add_argument("--ldpc", action="store_true", help="measure the LDPC code's speed")
    args = parser.parse_args()
    (error_rates if args.errors else ldpc_speeds if args.ldpc else speeds)()
