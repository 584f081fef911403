// SPDX-License-Identifier: GPL-3.0-or-later
#include "lbfgs.h"

#include <algorithm>

namespace gr::sbfcast::maths {
namespace {

/// The steps remembered. With 16 a search gains under 0.001 bit.
constexpr size_t kMemory = 8;
/// Armijo's condition: a step must gain this share of what its slope promises.
constexpr double kSufficient = 1e-4;
/// A step that fails this often, each time shorter, has met the rounding of the objective.
constexpr int kTries = 8;

} // namespace

Lbfgs::Lbfgs(int size, float scale) : d_size(size), d_scale(scale) {}

/// The two-loop recursion.
void Lbfgs::find_direction(const Floats& gradient, Floats& direction) const
{
    direction = gradient;
    float* q = direction.data();
    float along[kMemory];
    for (size_t i = d_steps.size(); i--;) {
        along[i] = dot(d_steps[i].move.data(), q, d_size) / d_steps[i].curvature;
        blend(1, q, -along[i], d_steps[i].turn.data(), d_size, q);
    }
    blend(d_scale, q, 0, q, d_size, q);
    for (size_t i = 0; i < d_steps.size(); i++) {
        const float back = dot(d_steps[i].turn.data(), q, d_size) / d_steps[i].curvature;
        blend(1, q, along[i] - back, d_steps[i].move.data(), d_size, q);
    }
}

void Lbfgs::remember(const Floats& from, const Floats& to, const Floats& gradient_from,
                     const Floats& gradient_to)
{
    Step& step = d_spare;
    step.move.resize(d_size);
    step.turn.resize(d_size);
    blend(1, to.data(), -1, from.data(), d_size, step.move.data());
    blend(1, gradient_from.data(), -1, gradient_to.data(), d_size, step.turn.data());
    step.curvature = dot(step.move.data(), step.turn.data(), d_size);
    if (!(step.curvature > 0))
        return;
    d_scale = step.curvature / dot(step.turn.data(), step.turn.data(), d_size);
    if (d_steps.size() < kMemory)
        d_steps.emplace_back();
    else
        std::rotate(d_steps.begin(), d_steps.begin() + 1, d_steps.end());
    std::swap(d_steps.back(), step);
}

void Lbfgs::ascend(const Objective& objective, Floats& point, int steps, double settled)
{
    Floats gradient, direction, next(d_size), next_gradient;
    double value = objective(point, gradient);
    for (int taken = 0; taken < steps; taken++) {
        find_direction(gradient, direction);
        const double slope = dot(direction.data(), gradient.data(), d_size);
        if (!(slope > settled))
            return;
        double length = 1;
        double gain = 0;
        for (int tries = 1;; tries++) {
            blend(1, point.data(), length, direction.data(), d_size, next.data());
            gain = objective(next, next_gradient) - value;
            if (gain >= kSufficient * length * slope)
                break;
            if (tries == kTries)
                return;
            // To the top of the parabola through what is known, but no nearer than a tenth.
            length *= std::max(0.1, 0.5 * length * slope / (length * slope - gain));
        }
        remember(point, next, gradient, next_gradient);
        point.swap(next);
        gradient.swap(next_gradient);
        value += gain;
    }
}

} // namespace gr::sbfcast::maths
