// SPDX-License-Identifier: GPL-3.0-or-later
// Maximising a smooth function by L-BFGS (Nocedal and Wright, Numerical Optimization, 7.2).
#pragma once

#include "vectors.h"

#include <functional>

namespace gr::sbfcast::maths {

/// Returns the value at a point, and writes the gradient there.
using Objective = std::function<double(const Floats& point, Floats& gradient)>;

class Lbfgs {
public:
    /// `scale` is the first guess of the inverse curvature.
    Lbfgs(int size, float scale);

    /// Takes up to `steps` steps, and stops once a step promises less than `settled`. What it has
    /// learnt of the curvature is kept for the next call.
    void ascend(const Objective& objective, Floats& point, int steps, double settled);

private:
    void find_direction(const Floats& gradient, Floats& direction) const;
    void remember(const Floats& from, const Floats& to, const Floats& gradient_from,
                  const Floats& gradient_to);

    struct Step {
        Floats move, turn; ///< s, and y = the fall of the gradient
        float curvature;   ///< s . y
    };
    const int d_size;
    float d_scale;
    std::vector<Step> d_steps; ///< oldest first
    Step d_spare;
};

} // namespace gr::sbfcast::maths
