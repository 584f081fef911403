// SPDX-License-Identifier: GPL-3.0-or-later
#include "power.h"

#include <algorithm>
#include <cmath>

namespace gr::sbfcast::maths {

PowerMap::PowerMap(const Shape& shape, float limit)
    : d_shape(shape), d_limit(limit), d_feasible(shape.size()),
      d_norms(shape.bands * shape.entries), d_loads(shape.bands, 1),
      d_prices(shape.bands, Floats(padded(shape.antennas + 1))), d_discounts(d_prices)
{
}

const Floats& PowerMap::apply(const Floats& free)
{
    const int size = d_shape.entry_size();
    for (size_t k = 0; k < d_norms.size(); k++) {
        const float* entry = &free[k * size];
        d_norms[k] = std::sqrt(dot(entry, entry, size));
        blend(1 / d_norms[k], entry, 0, entry, size, &d_feasible[k * size]);
    }
    for (int band = 0; d_limit < 1 && band < d_shape.bands; band++)
        limit_antennas(band);
    return d_feasible;
}

void PowerMap::limit_antennas(int band)
{
    float* entries = &d_feasible[band * d_shape.band_size()];
    Floats& loads = d_prices[band];
    const float scale = 1 / (d_limit * d_shape.entries);
    std::fill(loads.begin(), loads.end(), 0);
    for (int row = 0; row < d_shape.band_size(); row += d_shape.half())
        for (int n = 0; n < d_shape.antennas; n++)
            loads[n] -= scale * entries[row + n] * entries[row + n];
    loads[d_shape.antennas] = -1;
    blend(1, loads.data(), 1 / sharpness, d_discounts[band].data(), loads.size(), loads.data());
    // The loads are negated, so that their minimum is the maximum.
    const float load = d_loads[band] = -soft_minimum(loads, d_shape.antennas + 1, sharpness);
    blend(1 / (d_limit * load), loads.data(), 0, loads.data(), loads.size(), loads.data());
    blend(1 / std::sqrt(load), entries, 0, entries, d_shape.band_size(), entries);
}

void PowerMap::pull_back(Floats& gradient) const
{
    const int size = d_shape.entry_size();
    for (int band = 0; band < d_shape.bands; band++) {
        const float* b = &d_feasible[band * d_shape.band_size()];
        float* g = &gradient[band * d_shape.band_size()];
        const float load = d_loads[band];
        if (d_limit < 1) {
            // More power on a loaded antenna shrinks the whole band, which loses <G, B>.
            const float loss = dot(g, b, d_shape.band_size()) * load / d_shape.entries;
            for (int row = 0; row < d_shape.band_size(); row += d_shape.half())
                for (int n = 0; n < d_shape.antennas; n++)
                    g[row + n] -= loss * d_prices[band][n] * b[row + n];
        }
        // A change of X_k along itself changes nothing.
        for (int k = 0; k < d_shape.entries; k++, b += size, g += size) {
            const float scale = 1 / (d_norms[band * d_shape.entries + k] * std::sqrt(load));
            blend(scale, g, -scale * load * dot(g, b, size), b, size, g);
        }
    }
}

void PowerMap::update_multipliers(const Floats& free)
{
    apply(free);
    for (int band = 0; d_limit < 1 && band < d_shape.bands; band++) {
        const Floats& prices = d_prices[band];
        const float highest = *std::max_element(prices.begin(), prices.end());
        for (size_t n = 0; n < prices.size(); n++)
            d_discounts[band][n] = std::min(std::log(highest / prices[n]), kLargestDiscount);
    }
}

} // namespace gr::sbfcast::maths
