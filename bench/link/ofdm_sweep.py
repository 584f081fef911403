# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawn OFDM links above their thresholds, which should lose no packets.

    ./run python bench/link/ofdm_sweep.py [--cases 2000] [--first 0] [--seeds SEED ...]

Each case draws the FFT size, prefix, frame length, scheme, bands, rank, mode, echoes, phase noise,
clock offset and SNR from its seed. Those that lose packets are listed. The exit status is 1 if
0.1% of all packets are lost, or if any case loses all of its own.
"""

import argparse

from gnuradio.sbfcast.cli.output import table

from tests.support import ofdm_sweep

LINK = ["seed", "FFT", "prefix", "scheme", "r", "bands", "mode"]
HEADINGS = [*LINK, "hall", "span", "linewidth", "ppm", "threshold", "SNR", "lost"]


def row(case: ofdm_sweep.Case, lost: int) -> list[object]:
    sizes = [case.seed, case.fft_size, case.prefix, case.scheme, case.rank, case.bands]
    air = [case.hall, f"{case.span:.0f}", f"{case.linewidth:.0e}", f"{case.ppm:.0f}"]
    snrs = [f"{case.threshold_db:.1f}", f"{case.snr_db:.1f}"]
    return [*sizes, " ".join(case.mode), *air, *snrs, f"{lost} of {case.packets}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="only these")
    args = parser.parse_args()
    seeds = args.seeds or range(args.first, args.first + args.cases)
    rows, sent, lost, failed = [], 0, 0, 0
    for case in map(ofdm_sweep.draw, seeds):
        missing = case.lost()
        sent, lost, failed = sent + case.packets, lost + missing, failed + (missing == case.packets)
        if missing:
            rows.append(row(case, missing))
    if rows:
        print(table(HEADINGS, rows))
    print(
        f"{len(seeds)} cases lost {lost} of {sent} packets ({lost / sent:.3%}); {failed} lost all"
    )
    return int(lost >= 1e-3 * sent or failed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
