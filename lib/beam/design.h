// SPDX-License-Identifier: GPL-3.0-or-later
// What the sample path knows of a design: F, and the law of a in w = F a.
#pragma once

#include "simd/names.h"
#include "simd/types.h"

#include <array>
#include <string>
#include <vector>

namespace gr::sbfcast::dsp {

constexpr int kElliptic = index_of(kSchemes, "sbf-elliptic", "scheme");
constexpr int kOpenLoop = index_of(kSchemes, "open-loop", "scheme");
constexpr int kMostBands = 64;

/// Throws std::invalid_argument unless it is from 1 to kMaxAntennas.
int checked_antennas(int antennas);

/// All that a receiver needs to draw a.
struct Law {
    int scheme = 0;
    uint32_t seed = 0;
    int rank = 1;
    /// The equal parts of the OFDM waveform's width, each with an F of its own.
    int bands = 1;
    /// The squared column norms of F, on any scale. Only the Bingham draw reads them.
    std::array<float, kMaxRank> eigenvalues{};

    Draw draw() const { return kSchemes[scheme].draw; }
    bool alamouti() const { return kSchemes[scheme].alamouti; }
    /// A fixed scheme has one column of F for each beam, and a codebook two for each pair.
    bool rank_fits() const
    {
        if (draw() == Draw::codebook)
            return rank % 2 == 0;
        return draw() != Draw::fixed || rank == 1 + alamouti();
    }
};

struct Design {
    /// `factor` is each band's F, row by row. Throws std::invalid_argument if the parts do not fit.
    Design(const std::string& scheme, uint32_t seed, int antennas, std::vector<cf> factor,
           uint32_t id = 0, int bands = 1);
    static Design open_loop(int antennas);

    const cf* factor_of(int band) const { return &factor[band * antennas * law.rank]; }
    /// `law`, with the eigenvalues of this band.
    Law law_of(int band) const;

    /// Its eigenvalues are those of the first band.
    Law law;
    int antennas;
    std::vector<cf> factor;
    /// The samples by which each antenna's OFDM symbols are shifted early, cyclically; or empty.
    std::vector<int32_t> advances;
    /// 0 stands for no published design.
    uint32_t id;
};

} // namespace gr::sbfcast::dsp
