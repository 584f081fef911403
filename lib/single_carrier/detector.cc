// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/detector.h"

#include "simd/kernels.h"
#include "single_carrier/frame_plan.h"
#include "single_carrier/symbol_sampler.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "single_carrier/detector.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#ifndef SBFCAST_DETECTOR_ROWS
#define SBFCAST_DETECTOR_ROWS
namespace gr::sbfcast::dsp::single_carrier {
namespace {
/// Samples from the start of the first sync word to the end of the last.
constexpr int kSyncSpan = 2 * (kPreambleLength - 2 * kSyncStart);
/// The samples of a longest scan, and five vectors more for loops that run past their end.
constexpr int kRow = Detector::kMaxPositions + kSyncSpan + 5 * 16;
enum Rows { kRe, kIm, kInverseEnergy, kFirstScore, kSecondScore, kBest, kBestBin, kRows };
} // namespace
} // namespace gr::sbfcast::dsp::single_carrier
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::single_carrier::HWY_NAMESPACE {

/// Correlations are made for this many starts at a time, so that all stages stay in cache.
constexpr int kTile = 512;
constexpr int kPadded = kTile + 2 * kSyncLength;

/// One stage of the Golay recursion: (a, b) becomes (a + b, a - b), with b read ahead.
HWY_INLINE void butterfly(const float* HWY_RESTRICT a, const float* HWY_RESTRICT b, int count,
                          float* HWY_RESTRICT sum, float* HWY_RESTRICT difference)
{
    for (int i = 0; i < count; i++) {
        sum[i] = a[i] + b[i];
        difference[i] = a[i] - b[i];
    }
}

/// Correlates line[0] with the two sync words, into line[2] and line[3]. Symbols are two
/// samples apart, so the five stages read 2, 4, ... 32 samples ahead.
HWY_INLINE void golay(float (&line)[4][kPadded + 32])
{
    butterfly(line[0], line[0] + 2, kPadded, line[2], line[3]);
    butterfly(line[2], line[3] + 4, kPadded, line[0], line[1]);
    butterfly(line[0], line[1] + 8, kPadded - 16, line[2], line[3]);
    butterfly(line[2], line[3] + 16, kPadded - 32, line[0], line[1]);
    butterfly(line[0], line[1] + 32, kTile, line[2], line[3]);
}

/// Splits `in` into its parts, and finds 1 / (the energy of a sync word's symbols) at each start.
void measure_energy(const float* HWY_RESTRICT in, int starts, float* HWY_RESTRICT re,
                    float* HWY_RESTRICT im, float* HWY_RESTRICT inverse)
{
    for (int i = 0; i < starts + 2 * kSyncLength; i++) {
        re[i] = in[2 * i];
        im[i] = in[2 * i + 1];
    }
    alignas(64) float line[2][kPadded + 32] = {};
    for (int done = 0; done < starts; done += kTile) {
        for (int i = 0; i < kPadded; i++)
            line[0][i] = re[done + i] * re[done + i] + im[done + i] * im[done + i];
        // Each stage doubles the symbols summed.
        for (int stage = 0; 1 << stage < kSyncLength; stage++) {
            const float* HWY_RESTRICT from = line[stage % 2];
            float* HWY_RESTRICT to = line[1 - stage % 2];
            for (int i = 0; i < kPadded; i++)
                to[i] = from[i] + from[i + (2 << stage)];
        }
        for (int i = 0; i < kTile; i++)
            inverse[done + i] = 1 / (line[1][i] + kSilence);
    }
}

/// The normalised power of the correlation with each sync word, at one frequency.
void correlate(const float* HWY_RESTRICT re, const float* HWY_RESTRICT im,
               const float* HWY_RESTRICT inverse, const float* HWY_RESTRICT mixer, int starts,
               float* HWY_RESTRICT first, float* HWY_RESTRICT second)
{
    alignas(64) float x[4][kPadded + 32] = {};
    alignas(64) float y[4][kPadded + 32] = {};
    for (int done = 0; done < starts; done += kTile) {
        // The phase may restart at each tile, since only magnitudes are kept.
        for (int i = 0; i < kPadded; i++) {
            x[0][i] = re[done + i] * mixer[i] - im[done + i] * mixer[kPadded + i];
            y[0][i] = re[done + i] * mixer[kPadded + i] + im[done + i] * mixer[i];
        }
        golay(x);
        golay(y);
        for (int i = 0; i < kTile; i++) {
            first[done + i] = (x[2][i] * x[2][i] + y[2][i] * y[2][i]) * inverse[done + i];
            second[done + i] = (x[3][i] * x[3][i] + y[3][i] * y[3][i]) * inverse[done + i];
        }
    }
}

/// Sums the 16 segments' scores, and keeps the sum and `bin` where it is the highest so far.
void keep_best(const float* HWY_RESTRICT first, const float* HWY_RESTRICT second, int count,
               float bin, float* HWY_RESTRICT best, float* HWY_RESTRICT best_bin)
{
    // The rows have room for a last vector that passes `count`.
    namespace hn = hwy::HWY_NAMESPACE;
    const hn::CappedTag<float, 16> d;
    for (int i = 0; i < count; i += hn::Lanes(d)) {
        auto sum = hn::Zero(d);
#pragma GCC unroll 16
        for (int s = 0; s < kSegments; s++) {
            const float* scores = second_sync_word(s) ? second : first;
            sum = hn::Add(sum, hn::LoadU(d, scores + i + 2 * s * kSegmentLength));
        }
        const auto old = hn::LoadU(d, best + i);
        const auto old_bin = hn::LoadU(d, best_bin + i);
        const auto better = hn::Gt(sum, old);
        hn::StoreU(hn::IfThenElse(better, hn::Set(d, bin), old_bin), d, best_bin + i);
        hn::StoreU(hn::IfThenElse(better, sum, old), d, best + i);
    }
}

} // namespace gr::sbfcast::dsp::single_carrier::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp::single_carrier {
HWY_EXPORT(measure_energy);
HWY_EXPORT(correlate);
HWY_EXPORT(keep_best);

using HWY_NAMESPACE::kPadded;
using HWY_NAMESPACE::kTile;

Detector::Detector(double max_offset, float threshold)
    : d_threshold(threshold), d_row_length(kRow + kTile), d_rows(kRows * d_row_length),
      d_centred(kRow + 2 * kMargin), d_filtered(kRow)
{
    // A range of a whole number of steps must not get one more by rounding.
    constexpr double kRounding = 1e-6;
    const int bins = std::max(1, int(std::ceil(2 * max_offset / kFrequencyStep - kRounding)));
    d_mixers.resize(bins * 2 * kPadded);
    for (int bin = 0; bin < bins; bin++) {
        d_frequencies.push_back(max_offset * (2 * bin + 1 - bins) / bins);
        for (int i = 0; i < kPadded; i++) {
            const cd turn = phasor(-d_frequencies[bin] * i / 2);
            d_mixers[2 * bin * kPadded + i] = turn.real();
            d_mixers[(2 * bin + 1) * kPadded + i] = turn.imag();
        }
    }
}

void Detector::score(const cf* samples, int positions)
{
    const int length = positions + kSyncSpan;
    const int starts = length - 2 * kSyncLength;
    const int reach = 2 * kPulseReach;
    const cf* from = samples + 2 * kSyncStart;
    correct(from - reach, length + 2 * reach, cf(moments(from, length).mean), 0, 1,
            d_centred.data());
    matched_filter(&d_centred[reach], length, d_filtered.data());
    const float* filtered = reinterpret_cast<const float*>(d_filtered.data());
    HWY_DYNAMIC_DISPATCH(measure_energy)(filtered, starts, row(kRe), row(kIm), row(kInverseEnergy));

    float* best = row(kBest);
    float* best_bin = row(kBestBin);
    std::fill_n(best, positions, 0);
    for (size_t bin = 0; bin < d_frequencies.size(); bin++) {
        HWY_DYNAMIC_DISPATCH(correlate)
        (row(kRe), row(kIm), row(kInverseEnergy), &d_mixers[2 * bin * kPadded], starts,
         row(kFirstScore), row(kSecondScore));
        HWY_DYNAMIC_DISPATCH(keep_best)
        (row(kFirstScore), row(kSecondScore), positions, bin, best, best_bin);
    }
}

void Detector::scan(const cf* samples, int64_t first, int count, std::vector<Candidate>& found)
{
    // One position more on each side, to tell a peak.
    score(samples - 1, count + 2);
    const float* best = row(kBest);
    const float* best_bin = row(kBestBin);
    for (int i = 1; i <= count; i++) {
        if (!(best[i] > d_threshold && best[i] >= best[i - 1] && best[i] > best[i + 1]))
            continue;
        // Less the mean score of noise, the root of the score is close to a parabola.
        const auto height = [&](int at) { return std::sqrt(std::max(best[at] - kSegments, 0.f)); };
        found.push_back({first + i - 1, peak_offset(height(i - 1), height(i), height(i + 1)) / 2,
                         d_frequencies[int(best_bin[i])]});
    }
}

} // namespace gr::sbfcast::dsp::single_carrier
#endif
