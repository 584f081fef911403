// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/step_finder.h"

#include "simd/kernels.h"

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// A segment of the preamble counts for no more symbols than this. It averages its noise away,
/// but not the errors of the model, which a pair of pilots shares.
constexpr float kMostSymbols = 8;

} // namespace

std::vector<GainStep> find_steps(const FramePlan& plan, ChannelEstimator& estimator,
                                 ProbeScreen& screen, cf* symbols, float noise)
{
    const auto measure = [&](GainSteps& series) {
        for (int j = 0; j < plan.size(); j++) {
            const ProbeScreen::Sums& sums = screen.sums(j);
            const int length = plan.probe(j).length;
            const float share = length ? std::min(1.f, kMostSymbols / length) : 0;
            series.add(sums.product / (sums.model + kSilence), share * sums.model);
        }
    };
    const auto undo = [&](const std::vector<GainStep>& steps) {
        for (const GainStep& step : steps)
            for (int t = plan.period_start(step.place); t < plan.symbols(); t++)
                symbols[t] *= 1 / step.size;
        estimator.refit(plan, symbols, noise);
        screen.measure(plan, estimator.expected(), symbols);
    };
    return undo_gain_steps(measure, undo);
}

} // namespace gr::sbfcast::dsp::single_carrier
