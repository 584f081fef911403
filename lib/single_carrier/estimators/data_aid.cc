// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/data_aid.h"

#include "beam/known_draws.h"
#include "beam/soft_symbols.h"
#include "simd/kernels.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// The pilots alone leave an error of noise x unknowns / pilots. Under this share of the noise it
/// costs less than 0.3 dB.
constexpr float kTolerableError = 0.04f;
/// The steps end once they are within this share of the noise from their goal. Most schemes take
/// three or four. A codebook takes more, since its strong pairs tell far more than its weak ones.
constexpr float kSettledError = 0.004f;
constexpr int kMostSteps = 12;
/// The gradient is summed over runs of this many symbols: a tile of Alamouti draws, and a fortieth
/// of a cycle at a Doppler of 2e-4.
constexpr int kRun = 128;
/// A symbol that is nearer to 0 than this, -60 dB, has no direction to speak of.
constexpr float kLeastPower = 1e-6f;

/// A run of the body, from its symbol `first` on.
struct Run {
    int first;
    int count;
    const cf* received;
    /// Its coefficients a.
    const cf* draws;
};

/// Combining gave u with y = g a u. So the gradient is conj(a v) y, with
///
///     v = E[x] - u E[|x|^2] / |u|^2
///
/// and under Alamouti both powers summed over the pair. This replaces u by v.
void to_corrections(const Header& header, const float* gains, float noise, int count, cf* symbols)
{
    cf means[kRun];
    float powers[kRun];
    soft_symbols(symbols, gains, 1 / noise, header.constellation(), count, means, powers);
    const int group = header.law.alamouti() ? 2 : 1;
    for (int i = 0; i < count; i += group) {
        const int last = i + group - 1;
        const float heard = std::norm(symbols[i]) + std::norm(symbols[last]);
        const float ratio = (powers[i] + powers[last]) / (heard + kLeastPower);
        for (int n = i; n <= last; n++)
            symbols[n] = means[n] - ratio * symbols[n];
    }
}

/// Zeroes the symbols of a run that are pilots, or lie in a burst.
void keep_data(const Run& run, const std::vector<Span>& bursts, cf* symbols)
{
    const auto clear = [&](int start, int end) {
        std::fill(symbols + std::clamp(start - run.first, 0, run.count),
                  symbols + std::clamp(end - run.first, 0, run.count), 0);
    };
    for (int t = run.first - run.first % kPeriodLength; t < run.first + run.count;
         t += kPeriodLength)
        clear(t + kPeriodData, t + kPeriodLength);
    // Both symbols of an Alamouti pair go together.
    for (const Span& burst : bursts)
        clear((burst.start & ~1) - kPreambleLength, ((burst.end + 1) & ~1) - kPreambleLength);
}

void pull_with(const Run& run, const Header& header, const std::vector<Span>& bursts, float noise,
               DopplerModel& model)
{
    const Law& law = header.law;
    const int start = kPreambleLength + run.first;
    const double middle = start + (run.count - 1) / 2.0;
    // g and its slope, and what each makes of a.
    cf line[2 * kMaxRank], c[kRun], slopes[kRun];
    model.straighten(start, run.count, line, line + law.rank);
    cf* const products[] = {c, slopes};
    mix_rows(line, 2, law.rank, run.draws, run.count, run.count, products, 0);
    for (int t = 0; t < run.count; t++)
        c[t] += float(t) * slopes[t];

    cf symbols[kRun];
    float gains[kRun];
    equalise(run.received, c, law.alamouti(), run.count, symbols, gains);
    to_corrections(header, gains, noise, run.count, symbols);
    keep_data(run, bursts, symbols);

    // What multiplies conj(a) in the gradient.
    const cf* y = run.received;
    for (int t = 0; !law.alamouti() && t < run.count; t++)
        c[t] = y[t] * std::conj(symbols[t]);
    for (int t = 0; law.alamouti() && t < run.count; t += 2) {
        c[t] = y[t] * std::conj(symbols[t]) + y[t + 1] * std::conj(symbols[t + 1]);
        c[t + 1] = y[t + 1] * symbols[t] - y[t] * symbols[t + 1];
    }
    cf gradient[kMaxRank];
    for (int k = 0; k < law.rank; k++)
        volk_32fc_x2_conjugate_dot_prod_32fc(&gradient[k], c, run.draws + k * run.count, run.count);
    model.pull(middle, gradient);
}

} // namespace

void aid_with_data(const FramePlan& plan, const Header& header, const cf* symbols,
                   const std::vector<Span>& bursts, float noise, DopplerModel& model,
                   std::vector<cf>& draws)
{
    const int pilots = plan.periods() * (kPeriodLength - kPeriodData);
    if (model.unknowns() < kTolerableError * pilots)
        return;
    // Control blocks have another law and another constellation.
    const int start = header.eigenvalue_blocks() * kControlPeriods * kPeriodLength;
    const int end = plan.periods() * kPeriodLength;
    draws.resize(std::max<size_t>(draws.size(), plan.rank() * end));
    for (int step = 0; step < kMostSteps; step++) {
        for (int first = start; first < end; first += kRun) {
            const int count = std::min(kRun, end - first);
            cf* a = &draws[plan.rank() * first];
            if (!step)
                draw_coefficients(header.law, header.frame, first, count, a);
            pull_with({first, count, symbols + kPreambleLength + first, a}, header, bursts, noise,
                      model);
        }
        if (model.step() < kSettledError * noise)
            return;
    }
}

} // namespace gr::sbfcast::dsp::single_carrier
