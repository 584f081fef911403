// SPDX-License-Identifier: GPL-3.0-or-later
// What the sample path knows of a design: F, and the law of a in w = F a.
#pragma once

#include "dsp/types.h"

#include <array>
#include <stdexcept>
#include <string>
#include <vector>

namespace gr::sbfcast::dsp {

enum class Draw { fixed, gaussian, elliptic, bingham, orthogonal };

struct Scheme {
    const char* name;
    Draw draw;
    bool alamouti;
};

/// The index is the scheme's number on the air.
constexpr std::array<Scheme, 10> kSchemes = {{
    {"beamforming", Draw::fixed, false},
    {"alamouti", Draw::fixed, true},
    {"sbf-gaussian", Draw::gaussian, false},
    {"sbf-elliptic", Draw::elliptic, false},
    {"sbf-bingham", Draw::bingham, false},
    {"sbf-alamouti-gaussian", Draw::gaussian, true},
    {"sbf-alamouti-elliptic", Draw::elliptic, true},
    {"sbf-alamouti-bingham", Draw::bingham, true},
    {"sbf-alamouti-orthogonal", Draw::orthogonal, true},
    {"open-loop", Draw::orthogonal, true},
}};
constexpr int kElliptic = 3;
constexpr int kOpenLoop = 9;

/// The place of `name` among `items`, which each have a name. Throws with the choices.
template <class Items>
int index_of(const Items& items, const std::string& name, const std::string& what)
{
    std::string known;
    for (size_t i = 0; i < items.size(); i++) {
        if (name == items[i].name)
            return i;
        known += (i ? ", " : "") + std::string(items[i].name);
    }
    throw std::invalid_argument("unknown " + what + " '" + name + "'; choose from " + known);
}

/// Throws std::invalid_argument unless it is from 1 to kMaxAntennas.
int checked_antennas(int antennas);

/// All that a receiver needs to draw a.
struct Law {
    int scheme = 0;
    uint32_t seed = 0;
    int rank = 1;
    /// The squared column norms of F, on any scale. Only the Bingham draw reads them.
    std::array<float, kMaxRank> eigenvalues{};

    Draw draw() const { return kSchemes[scheme].draw; }
    bool alamouti() const { return kSchemes[scheme].alamouti; }
    /// A fixed scheme has one column of F for each beam.
    bool rank_fits() const { return draw() != Draw::fixed || rank == 1 + alamouti(); }
};

struct Design {
    /// `factor` is F, row by row. Throws std::invalid_argument if the parts do not fit.
    Design(const std::string& scheme, uint32_t seed, int antennas, std::vector<cf> factor,
           uint32_t id = 0);
    static Design open_loop(int antennas);

    Law law;
    int antennas;
    std::vector<cf> factor;
    /// 0 stands for no published design.
    uint32_t id;
};

} // namespace gr::sbfcast::dsp
