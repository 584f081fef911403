// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/gain_steps.h"

#include "front_end/sample_kernels.h"

#include <algorithm>
#include <cmath>

namespace gr::sbfcast::dsp {
namespace {

/// Pilots on each side. With two symbols each, a step of 2 dB shows at 10 dB and 0.4 dB at 25 dB.
constexpr int kReach = 32;
/// A step is as large over these few; a ramp is a fifth as large.
constexpr int kNearReach = 6;
/// In standard deviations. Chance passes it in under one frame of 10,000.
constexpr double kSignificant = 5.5;
/// 0.3 dB, which leaves an error of -35 dB.
constexpr double kLeastStep = 0.035;
/// The ratio of one correction is held within 20 dB; a second can follow it.
constexpr double kLeastRatio = 0.1;

/// More steps than this in a frame are a fault of the model, as in fast fading.
constexpr size_t kMostSteps = 8;
constexpr int kMostRounds = 14;
/// A correction of -50 dB.
constexpr float kSettled = 3e-3f;

} // namespace

void GainSteps::add(float ratio, float weight)
{
    d_sums.push_back(d_sums.back() + (weight > 0 ? weight * ratio : 0));
    d_weights.push_back(d_weights.back() + weight);
    if (!(weight > 0))
        return;
    if (d_last_weight > 0) {
        const float change = ratio - d_last_ratio;
        d_scatter += change * change * weight * d_last_weight / (weight + d_last_weight);
        d_differences++;
    }
    d_last_ratio = ratio;
    d_last_weight = weight;
}

GainSteps::Sides GainSteps::sides(int place, int reach, const std::vector<int>& known) const
{
    int first = std::max(place - reach, 0);
    int end = std::min<int>(place + reach, d_sums.size() - 1);
    for (const int other : known) {
        if (other < place)
            first = std::max(first, other);
        if (other > place)
            end = std::min(end, other);
    }
    const double early = d_weights[place] - d_weights[first];
    const double late = d_weights[end] - d_weights[place];
    if (!(early > 0 && late > 0))
        return {};
    return {(d_sums[place] - d_sums[first]) / early, (d_sums[end] - d_sums[place]) / late,
            early * late / (early + late)};
}

std::optional<int> GainSteps::find(const std::vector<int>& known) const
{
    std::optional<int> best;
    if (!d_differences)
        return best;
    double clearest = kSignificant * kSignificant * d_scatter / d_differences;
    for (int place = 1; place + 1 < int(d_sums.size()); place++) {
        const Sides far = sides(place, kReach, known);
        const double step = far.after - far.before;
        if (!(step * step * far.weight > clearest) || std::abs(step) < kLeastStep)
            continue;
        const Sides near = sides(place, kNearReach, known);
        if ((near.after - near.before) / step < 0.5 ||
            std::binary_search(known.begin(), known.end(), place))
            continue;
        clearest = step * step * far.weight;
        best = place;
    }
    return best;
}

float GainSteps::size(int place, const std::vector<int>& known) const
{
    const Sides far = sides(place, kReach, known);
    const double least = kLeastRatio * std::max({far.before, far.after, kLeastRatio});
    return std::max(far.after, least) / std::max(far.before, least);
}

std::vector<GainStep> undo_gain_steps(const std::function<void(GainSteps&)>& measure,
                                      const std::function<void(const std::vector<GainStep>&)>& undo)
{
    std::vector<int> places;
    std::vector<GainStep> steps;
    for (int round = 0; round < kMostRounds; round++) {
        GainSteps series;
        measure(series);
        if (const auto place = steps.size() < kMostSteps ? series.find(places) : std::nullopt) {
            const auto after = std::lower_bound(places.begin(), places.end(), *place);
            steps.insert(steps.begin() + (after - places.begin()), {*place, 1});
            places.insert(after, *place);
        }
        std::vector<GainStep> corrections;
        float largest = 0;
        for (const int place : places) {
            corrections.push_back({place, series.size(place, places)});
            largest = std::max(largest, std::abs(corrections.back().size - 1));
        }
        if (!(largest > kSettled))
            break;
        for (size_t k = 0; k < steps.size(); k++)
            steps[k].size *= corrections[k].size;
        undo(corrections);
    }
    return steps;
}

int symbols_before_step(const cf* symbols, const float* gains, int count,
                        const Modulation& modulation, float size)
{
    int best = 0;
    float cost = 0;
    float least = 0;
    for (int i = 0; i < count; i++) {
        cost += gains[i] * (decision_error(symbols[i] * size, modulation) -
                            decision_error(symbols[i], modulation));
        if (cost < least) {
            least = cost;
            best = i + 1;
        }
    }
    return best;
}

} // namespace gr::sbfcast::dsp
