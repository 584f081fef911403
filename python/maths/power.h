// SPDX-License-Identifier: GPL-3.0-or-later
// The power constraints as a map from any codebook X to a feasible one, so that the search needs
// no constraints. In each band,
//
//     U_k = X_k / |X_k|,    B_k = U_k / sqrt(load),    load = max(1, max_n power_n / limit)
//
// where power_n is the mean over k of antenna n's power in U_k.
#pragma once

#include "user_channels.h"

namespace gr::sbfcast::maths {

class PowerMap {
public:
    PowerMap(const Shape& shape, float limit);

    /// The maximum in the load is a soft one. At this sharpness it is exact to a float's last bit.
    float sharpness = 1e9;

    /// B for X.
    const Floats& apply(const Floats& free);
    /// Turns a gradient with respect to the last B into one with respect to its X.
    void pull_back(Floats& gradient) const;
    /// Ends a stage at X, as search.h does for the users.
    void update_multipliers(const Floats& free);

private:
    void limit_antennas(int band);

    const Shape d_shape;
    const float d_limit;
    Floats d_feasible; ///< B
    Floats d_norms;    ///< |X_k|
    Floats d_loads;
    std::vector<Floats> d_prices;    ///< d log(load) / d power_n, for each band
    std::vector<Floats> d_discounts; ///< -log of the multipliers, for each band
};

} // namespace gr::sbfcast::maths
