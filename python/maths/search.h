// SPDX-License-Identifier: GPL-3.0-or-later
// The local search for a codebook that maximises the worst user's rate, min_m R_m
// (user_channels.h), under the power constraints of power.h.
//
// The minimum has corners, so L-BFGS climbs the soft minimum
//
//     -log(sum_m lambda_m exp(-p R_m)) / p
//
// in stages. After each stage a user's multiplier lambda_m becomes its share of that sum: the
// exponential method of multipliers. With the right multipliers the soft minimum peaks where the
// true one does, so p can stay low, where the climb is easy.
#pragma once

#include "user_channels.h"

namespace gr::sbfcast::maths {

class Lbfgs;
class PowerMap;

struct Stage {
    /// p, for rates measured in the worst user's log SNR. That makes it the same at any power.
    float sharpness;
    int steps;
};

class Search {
public:
    /// The arrays of `channels` must outlive the search. A `limit` of 1 is no limit.
    Search(const Channels& channels, const Shape& shape, float limit);

    /// Moves a codebook of any scale to the best that it meets, which may be the start itself.
    /// Returns the worst rate there, in nats.
    float climb(Floats& codebook, const std::vector<Stage>& stages);
    /// Each user's share of the soft minimum as the last climb ended: the dual solution.
    const Floats& shares() const { return d_shares; }

private:
    /// Rates every user under a point of the search, and keeps it if it is the best so far.
    void assess(const Floats& point);
    /// Adds the users whose rate is at most `rate`. Returns whether any of them is new.
    bool enlist(float rate, std::vector<bool>& listed) const;
    void run_stage(Lbfgs& climber, PowerMap& power, int steps, float p,
                   const std::vector<bool>& listed, Floats& point);
    void update_multipliers(float p);

    const Channels d_channels;
    const Shape d_shape;
    const float d_limit;
    UserChannels d_everyone;
    Floats d_rates;     ///< at the last point assessed
    float d_worst = 0;  ///< the least of them
    Floats d_discounts; ///< -log lambda_m
    Floats d_shares;
    Floats d_best;
    float d_best_rate = 0;
};

} // namespace gr::sbfcast::maths
