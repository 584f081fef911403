// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/combiner.h"

#include "beam/long_draws.h"
#include "beam/weights.h"

namespace gr::sbfcast::dsp::single_carrier {

/// g is held for this many periods. At a Doppler of 1e-5 that leaves an error of -46 dB. In fast
/// fading it is a straight line instead, which leaves -50 dB at 2e-4.
constexpr int kHeldPeriods = 5;

void Combiner::combine(const Law& law, uint32_t frame, int first, int last, cf* symbols,
                       float* gains) const
{
    cf g[kMaxRank];
    cf slope[kMaxRank];
    cf estimates[kHeldPeriods * kPeriodLength];
    float held_gains[kHeldPeriods * kPeriodLength];
    const DopplerModel* fast = estimator.doppler_model();
    for (int period = first; period < last; period += kHeldPeriods) {
        const int count = std::min(kHeldPeriods, last - period);
        const int index = period * kPeriodLength;
        const int start = kPreambleLength + index;
        const int length = count * kPeriodLength;
        if (fast)
            fast->straighten(start, length, g, slope);
        else
            estimator.channel(start + length / 2.0, g);
        dsp::combine(law, g, frame, index, received + start, length, estimates, held_gains,
                     fast ? slope : nullptr);
        distrust_long_draws(law, frame, index, length, variance, held_gains);
        for (int p = 0; p < count; p++) {
            const int to = (period + p - first) * kPeriodData;
            std::copy_n(estimates + p * kPeriodLength, kPeriodData, symbols + to);
            std::copy_n(held_gains + p * kPeriodLength, kPeriodData, gains + to);
        }
    }
}

void Combiner::erase_bursts(int first, int last, float* gains) const
{
    // The number of data symbols before symbol t. Both symbols of an Alamouti pair go together.
    const auto data_before = [&](int t) {
        const int within =
            std::clamp(t - plan.period_start(kSegments + first), 0, (last - first) * kPeriodLength);
        return within / kPeriodLength * kPeriodData + std::min(within % kPeriodLength, kPeriodData);
    };
    for (const Span& burst : bursts)
        std::fill(gains + data_before(burst.start & ~1), gains + data_before((burst.end + 1) & ~1),
                  0);
}

std::optional<Header> Combiner::with_eigenvalues(Header header, ControlCode& control) const
{
    if (plan.periods() <= header.eigenvalue_blocks() * kControlPeriods)
        return std::nullopt;
    Law opening = header.law;
    opening.scheme = kElliptic;
    for (int block = 0; block < header.eigenvalue_blocks(); block++) {
        cf symbols[kControlSymbols];
        float gains[kControlSymbols], llrs[kControlBits];
        combine(opening, header.frame, block * kControlPeriods, (block + 1) * kControlPeriods,
                symbols, gains);
        erase_bursts(block * kControlPeriods, (block + 1) * kControlPeriods, gains);
        demap(symbols, gains, 1, kQpsk, kControlSymbols, llrs);
        const auto bytes = control.decode(llrs);
        if (!bytes)
            return std::nullopt;
        parse_eigenvalues(*bytes, block, header.law);
    }
    return header;
}

} // namespace gr::sbfcast::dsp::single_carrier
