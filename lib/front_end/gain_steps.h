// SPDX-License-Identifier: GPL-3.0-or-later
// Steps of receive gain, as a radio's AGC makes them, in a series of pilots.
//
// Each pilot gives the ratio of what was received to what a smooth model of the channel expects.
// At a step the mean ratio just after a place differs from that just before it, by far more than
// its noise, and does so at once: a fade that the model misses changes it gradually.
#pragma once

#include "simd/types.h"

#include <functional>
#include <optional>
#include <vector>

namespace gr::sbfcast::dsp {

class GainSteps {
public:
    /// The next pilot. Its ratio's variance is in inverse proportion to `weight`, which may be 0.
    void add(float ratio, float weight);

    /// The first pilot after the clearest step. `known` are such places, in order, and no mean
    /// reaches across one.
    std::optional<int> find(const std::vector<int>& known) const;

    /// The gain after a place over that before it.
    float size(int place, const std::vector<int>& known) const;

private:
    struct Sides {
        double before = 1, after = 1;
        /// The inverse of the variance of their difference, for a pilot variance of 1 / weight.
        double weight = 0;
    };
    Sides sides(int place, int reach, const std::vector<int>& known) const;

    /// Running sums of weight x ratio, and of weight.
    std::vector<double> d_sums = {0}, d_weights = {0};
    /// For the pilots' scatter, from the differences of neighbours.
    float d_last_ratio = 0, d_last_weight = 0;
    double d_scatter = 0;
    int d_differences = 0;
};

struct GainStep {
    /// The first pilot after the step.
    int place;
    /// The amplitude after it over that before.
    float size;
};

/// Finds all the steps of a frame, in order. `measure` adds the ratio of each pilot to a series.
/// `undo` divides the pilots by the steps that it is given, and fits the channel again.
///
/// The channel's model bends to follow a step, and so hides a part of it. So the two take turns
/// until the sizes settle.
std::vector<GainStep>
undo_gain_steps(const std::function<void(GainSteps&)>& measure,
                const std::function<void(const std::vector<GainStep>&)>& undo);

/// Places a step between two pilots, from the data. All these symbols were divided by `size`, and
/// those before the step should not have been. Returns how many they are: the number that leaves
/// the symbols nearest to the constellation. Symbol i has the power gain gains[i].
int symbols_before_step(const cf* symbols, const float* gains, int count,
                        const Modulation& modulation, float size);

} // namespace gr::sbfcast::dsp
