// SPDX-License-Identifier: GPL-3.0-or-later
#include "search.h"

#include "lbfgs.h"
#include "power.h"

#include <algorithm>
#include <cmath>
#include <optional>

namespace gr::sbfcast::maths {
namespace {

/// A user this many times 1 / p above the worst has under 1% of the worst one's share.
constexpr float kReach = 5;
/// A stage works on the users in reach, and on those within this much more in log SNR: 0.65 dB.
constexpr float kRoom = 0.15;
/// With no more users than this, picking some out saves nothing.
constexpr int kFewUsers = 32;
/// A stage ends when a step promises this share of the soft minimum's own error, 1 / p.
constexpr double kSettled = 1e-4;

/// dR / d log(SNR) at a rate R = log(1 + SNR). The floor serves a start with a user in a null.
float rate_per_log_snr(float rate) { return std::max(-std::expm1(-rate), 1e-6f); }

std::vector<int> members_of(const std::vector<bool>& listed)
{
    std::vector<int> members;
    for (size_t user = 0; user < listed.size(); user++)
        if (listed[user])
            members.push_back(user);
    return members;
}

} // namespace

Search::Search(const Channels& channels, const Shape& shape, float limit)
    : d_channels(channels), d_shape(shape), d_limit(limit),
      d_everyone(channels, members_of(std::vector<bool>(channels.users, true)), shape)
{
}

void Search::assess(const Floats& point)
{
    PowerMap power(d_shape, d_limit);
    const Floats& codebook = power.apply(point);
    d_everyone.rates(codebook, d_rates);
    d_worst = *std::min_element(d_rates.begin(), d_rates.begin() + d_channels.users);
    if (d_best.empty() || d_worst > d_best_rate) {
        d_best = codebook;
        d_best_rate = d_worst;
    }
}

bool Search::enlist(float rate, std::vector<bool>& listed) const
{
    bool grown = false;
    for (int user = 0; user < d_channels.users; user++)
        if (d_rates[user] <= rate && !listed[user]) {
            listed[user] = true;
            grown = true;
        }
    return grown;
}

void Search::run_stage(Lbfgs& climber, PowerMap& power, int steps, float p,
                       const std::vector<bool>& listed, Floats& point)
{
    const std::vector<int> members = members_of(listed);
    std::optional<UserChannels> some;
    if (int(members.size()) < d_channels.users)
        some.emplace(d_channels, members, d_shape);
    UserChannels& users = some ? *some : d_everyone;
    Floats discounts(padded(users.size));
    for (int i = 0; i < users.size; i++)
        discounts[i] = d_discounts[members[i]];

    Floats shares;
    const auto objective = [&](const Floats& free, Floats& gradient) {
        users.rates(power.apply(free), shares);
        blend(1, shares.data(), 1 / p, discounts.data(), shares.size(), shares.data());
        const double value = soft_minimum(shares, users.size, p);
        users.gradient(shares, gradient);
        power.pull_back(gradient);
        return value;
    };
    climber.ascend(objective, point, steps, kSettled / p);
}

void Search::update_multipliers(float p)
{
    for (int user = 0; user < d_channels.users; user++)
        d_discounts[user] += p * (d_rates[user] - d_worst);
    d_shares = d_discounts;
    d_shares.resize(padded(d_channels.users));
    soft_minimum(d_shares, d_channels.users, 1);
    const float least = *std::min_element(d_discounts.begin(), d_discounts.end());
    for (float& discount : d_discounts)
        discount = std::min(discount - least, kLargestDiscount);
}

float Search::climb(Floats& codebook, const std::vector<Stage>& stages)
{
    d_best.clear();
    d_discounts.assign(d_channels.users, 0);
    assess(codebook);
    Floats point = d_best;
    // Each entry has a share 1 / (B K) of the rate, and the soft minimum's curvature grows as p.
    Lbfgs climber(d_shape.size(), d_shape.bands * d_shape.entries /
                                      (stages.at(0).sharpness * rate_per_log_snr(d_worst)));
    PowerMap power(d_shape, d_limit);
    // A search that begins softly has a rough start, whose worst users are not those of the end.
    bool rough = stages[0].sharpness * kRoom < kReach;
    for (const Stage& stage : stages) {
        power.sharpness = stage.sharpness;
        const float before = d_worst;
        const float unit = rate_per_log_snr(d_worst);
        const float p = stage.sharpness / unit;
        std::vector<bool> listed(d_channels.users, rough || d_channels.users <= kFewUsers);
        // If a user who was left out ends among the worst, the stage is run again with it.
        do {
            enlist(std::max(before, d_worst) + kReach / p + kRoom * unit, listed);
            run_stage(climber, power, stage.steps, p, listed, point);
            assess(point);
        } while (enlist(d_worst + 1 / p, listed));
        update_multipliers(p);
        power.update_multipliers(point);
        rough = d_worst - before > kRoom * unit;
    }
    codebook = d_best;
    return d_best_rate;
}

} // namespace gr::sbfcast::maths
