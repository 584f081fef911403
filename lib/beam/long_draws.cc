// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/long_draws.h"

#include "beam/known_draws.h"

namespace gr::sbfcast::dsp {

void distrust_long_draws(const Law& law, uint32_t frame, uint32_t first, int count, float variance,
                         float* gains)
{
    if (law.draw() != Draw::bingham)
        return;
    const int run = law.alamouti() ? 2 : 1;
    std::vector<cf> a(law.rank * count);
    draw_coefficients(law, frame, first, count, a.data());
    for (int start = 0; start < count; start += run) {
        float energy = 0;
        for (int k = 0; k < law.rank; k++)
            for (int t = start; t < start + run; t++)
                energy += std::norm(a[k * count + t]);
        for (int t = start; t < start + run; t++)
            gains[t] *= (1 + variance * law.rank) / (1 + variance * energy);
    }
}

} // namespace gr::sbfcast::dsp
