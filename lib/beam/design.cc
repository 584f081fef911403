// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/design.h"

#include <numeric>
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
               uint32_t id, int bands)
    : antennas(checked_antennas(antennas)), factor(std::move(values)), id(id)
{
    law.scheme = index_of(kSchemes, scheme, "scheme");
    law.seed = seed;
    if (bands < 1 || bands > kMostBands)
        throw std::invalid_argument("a design has 1 to 64 bands, not " + std::to_string(bands));
    law.bands = bands;
    law.rank = factor.size() / (bands * antennas);
    if (factor.size() % (bands * antennas) || law.rank < 1 || law.rank > kMaxRank ||
        !law.rank_fits())
        throw std::invalid_argument("a factor of " + std::to_string(factor.size()) +
                                    " entries does not fit " + scheme + " on " +
                                    std::to_string(antennas) + " antennas" +
                                    (bands > 1 ? " in " + std::to_string(bands) + " bands" : ""));
    for (int band = 0; band < bands; band++) {
        const auto eigenvalues = law_of(band).eigenvalues;
        if (!std::isnormal(std::accumulate(eigenvalues.begin(), eigenvalues.end(), 0.f)))
            throw std::invalid_argument("the design's factor must be finite and not zero");
    }
    law = law_of(0);
}

Law Design::law_of(int band) const
{
    Law own = law;
    own.eigenvalues.fill(0);
    for (int i = 0; i < antennas * law.rank; i++)
        own.eigenvalues[i % law.rank] += std::norm(factor_of(band)[i]);
    return own;
}

Design Design::open_loop(int antennas)
{
    std::vector<cf> factor(checked_antennas(antennas) * antennas);
    for (int n = 0; n < antennas; n++)
        factor[n * antennas + n] = 1 / std::sqrt(float(antennas));
    return Design(kSchemes[kOpenLoop].name, 0, antennas, factor);
}

} // namespace gr::sbfcast::dsp
