// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/symbol_sampler.h"

#include "simd/kernels.h"
#include "simd/rotate.h"

#include <algorithm>
#include <array>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

constexpr int kReach = 2 * kPulseReach;
/// Delays are rounded to this fraction of a sample, which leaves interference under -52 dB.
constexpr int kDelays = 128;
constexpr int kTaps = kReach + 1;
/// Symbols that share one delay. At 25 ppm it moves by 0.003 symbol over them.
constexpr int kChunk = 128;

/// For each delay, the taps that meet the even and the odd samples.
const float* delayed_taps(int delay, int odd)
{
    static const auto table = [] {
        std::vector<float> taps;
        for (int d = 0; d < kDelays; d++)
            for (int parity = 0; parity < 2; parity++)
                for (int k = 0; k < kTaps; k++)
                    taps.push_back(pulse((2 * k + parity - kReach - double(d) / kDelays) / 2) / 2);
        return taps;
    }();
    return &table[(2 * delay + odd) * kTaps];
}

} // namespace

void matched_filter(const cf* in, int count, cf* out, int reach)
{
    static const auto taps = [] {
        std::array<float, 2 * kReach + 1> values;
        for (int k = 0; k <= 2 * kReach; k++)
            values[k] = pulse((k - kReach) / 2.0) / 2;
        return values;
    }();
    filter(&taps[kReach - 2 * reach], 4 * reach + 1, in - 2 * reach, count, out);
}

void SymbolSampler::load(const cf* samples, int symbols, const Correction& correction)
{
    d_symbols = symbols;
    const int pairs = symbols + kMargin;
    d_samples.resize(std::max<size_t>(d_samples.size(), 2 * pairs));
    for (auto& phase : d_phases)
        phase.resize(d_samples.size() / 2);
    // In pieces that stay in the first-level cache.
    constexpr int kPairs = 512;
    cf corrected[2 * kPairs];
    for (int done = 0; done < pairs; done += kPairs) {
        const int n = std::min(pairs - done, kPairs);
        cf* out = &d_samples[2 * done];
        correct(samples - kMargin + 2 * done, 2 * n, correction.offset, correction.image,
                correction.scale, corrected);
        rotate(corrected, 2 * n, -correction.frequency * done, -correction.frequency / 2, out);
        deinterleave(out, n, &d_phases[0][done], &d_phases[1][done]);
    }
}

void SymbolSampler::sample(const Timing& timing, cf* symbols) const
{
    // The farthest that the filter can move, in samples, and stay within the margin.
    constexpr double kSlack = kMargin - kReach - 2;
    for (int done = 0; done < d_symbols; done += kChunk) {
        const int n = std::min(d_symbols - done, kChunk);
        const double late = 2 * (timing.offset + timing.drift * (done + n / 2));
        const long steps =
            std::lround((kMargin - kReach + std::clamp(late, -kSlack, kSlack)) * kDelays);
        for (int odd = 0; odd < 2; odd++) {
            const int first = steps / kDelays + odd;
            filter(delayed_taps(steps % kDelays, odd), kTaps,
                   &d_phases[first % 2][done + first / 2], n, symbols + done, odd);
        }
    }
}

} // namespace gr::sbfcast::dsp::single_carrier
