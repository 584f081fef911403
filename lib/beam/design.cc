// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/design.h"

#include <stdexcept>

namespace gr::sbfcast::dsp {

int checked_antennas(int antennas)
{
    if (antennas < 1 || antennas > kMaxAntennas)
        throw std::invalid_argument("antennas must be from 1 to 64, not " +
                                    std::to_string(antennas));
    return antennas;
}

Design::Design(const std::string& scheme, uint32_t seed, int antennas, std::vector<cf> values,
               uint32_t id)
    : antennas(checked_antennas(antennas)), factor(std::move(values)), id(id)
{
    law.scheme = index_of(kSchemes, scheme, "scheme");
    law.seed = seed;
    law.rank = factor.size() / antennas;
    if (factor.size() % antennas || law.rank < 1 || law.rank > kMaxRank || !law.rank_fits())
        throw std::invalid_argument("a factor of " + std::to_string(factor.size()) +
                                    " entries does not fit " + scheme + " on " +
                                    std::to_string(antennas) + " antennas");
    float power = 0;
    for (size_t i = 0; i < factor.size(); i++) {
        law.eigenvalues[i % law.rank] += std::norm(factor[i]);
        power += std::norm(factor[i]);
    }
    if (!std::isnormal(power))
        throw std::invalid_argument("the design's factor must be finite and not zero");
}

Design Design::open_loop(int antennas)
{
    std::vector<cf> factor(checked_antennas(antennas) * antennas);
    for (int n = 0; n < antennas; n++)
        factor[n * antennas + n] = 1 / std::sqrt(float(antennas));
    return Design(kSchemes[kOpenLoop].name, 0, antennas, factor);
}

} // namespace gr::sbfcast::dsp
