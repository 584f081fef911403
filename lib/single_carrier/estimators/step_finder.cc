// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/step_finder.h"

#include "simd/kernels.h"

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// More steps than this in a frame are a fault of the model, as in fast fading.
constexpr size_t kMostSteps = 8;
constexpr int kMostRounds = 14;
/// A correction of -50 dB.
constexpr float kSettled = 3e-3f;
/// A segment of the preamble counts for no more symbols than this. It averages its noise away,
/// but not the errors of the model, which a pair of pilots shares.
constexpr float kMostSymbols = 8;

} // namespace

void StepFinder::take_ratios(const FramePlan& plan, const ProbeScreen& screen)
{
    d_series.clear();
    for (int j = 0; j < plan.size(); j++) {
        const ProbeScreen::Sums& sums = screen.sums(j);
        const int length = plan.probe(j).length;
        const float share = length ? std::min(1.f, kMostSymbols / length) : 0;
        d_series.add(sums.product / (sums.model + kSilence), share * sums.model);
    }
}

const std::vector<ProbeStep>& StepFinder::find(const FramePlan& plan, ChannelEstimator& estimator,
                                               ProbeScreen& screen, cf* symbols, float noise)
{
    d_steps.clear();
    d_places.clear();
    for (int round = 0; round < kMostRounds; round++) {
        take_ratios(plan, screen);
        const auto place = d_steps.size() < kMostSteps ? d_series.find(d_places) : std::nullopt;
        if (place) {
            const auto after = std::lower_bound(d_places.begin(), d_places.end(), *place);
            d_steps.insert(d_steps.begin() + (after - d_places.begin()), {*place, 1});
            d_places.insert(after, *place);
        }
        if (d_steps.empty())
            break;

        float largest = 0;
        for (ProbeStep& step : d_steps) {
            const float size = d_series.size(step.place, d_places);
            step.size *= size;
            largest = std::max(largest, std::abs(size - 1));
            for (int t = plan.period_start(step.place); t < plan.symbols(); t++)
                symbols[t] *= 1 / size;
        }
        estimator.refit(plan, symbols, noise);
        screen.measure(plan, estimator.expected(), symbols);
        if (largest < kSettled)
            break;
    }
    return d_steps;
}

} // namespace gr::sbfcast::dsp::single_carrier
