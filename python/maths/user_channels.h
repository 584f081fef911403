// SPDX-License-Identifier: GPL-3.0-or-later
// Users who are weighted sets of channel vectors, and their rates under a codebook.
//
// A codebook has, for each band, K entries B_k of one or more beams. In nats, user m gets
//
//     R_m = sum over s of  weight_ms  mean over k of  log(1 + |h_ms B_k|^2)
//
// where B_k is that of the band of vector s, and h includes the transmit power.
//
// That is the rate of an ideal code, for which a strong entry makes up for one in a null. A real
// constellation saturates, and then it does not. So the mean over k, log(1 + S), may be capped:
//
//     log(1 + min(S, c T)),    1 + T = the harmonic mean over k of 1 + |h_ms B_k|^2
//
// T equals S for an even gain, and the weakest entries pull it down. c > 1 is the ratio tolerated.
#pragma once

#include "vectors.h"

#include <complex>

namespace gr::sbfcast::maths {

/// The most that |h|^2 may be.
constexpr float kLargestSnr = 1e9;

/// A codebook is stored band by band, entry by entry and beam by beam. A beam is its real parts,
/// padded, and then its imaginary parts.
struct Shape {
    int bands, entries, beams, antennas;

    int columns() const { return entries * beams; }
    int half() const { return padded(antennas); }
    int beam_size() const { return 2 * half(); }
    int entry_size() const { return beams * beam_size(); }
    int band_size() const { return entries * entry_size(); }
    int size() const { return bands * band_size(); }
};

/// The caller's arrays, in row-major order.
struct Channels {
    int users, vectors;
    const std::complex<float>* values; ///< users x vectors x antennas
    const float* weights;              ///< users x vectors
    const int* bands;                  ///< vectors
    float tolerated;                   ///< c, or infinity for no cap
};

/// Some of the users, laid out for SIMD.
struct UserChannels {
    UserChannels(const Channels& channels, const std::vector<int>& members, const Shape& shape);

    /// R_m for each member, padded.
    void rates(const Floats& codebook, Floats& out);
    /// The gradient of sum_m shares_m R_m, at the codebook of the last call to rates().
    void gradient(const Floats& shares, Floats& out);

    /// One vector of each of kLanes members.
    struct Tile {
        int first_member, band;
        float weights[kLanes]; ///< over K, which makes the sum over the entries a mean
    };
    Shape shape;
    float tolerated;
    int size;                ///< the number of members
    std::vector<Tile> tiles; ///< in the order of their bands
    Floats by_antenna;       ///< h as tile x antenna x (re, im) x member, for rates()
    Floats by_member;        ///< h as tile x member x (re, im) x antenna, for gradient()
    Floats pulls;            ///< dR/d(h B) as tile x entry x beam x (re, im) x member
    Floats snrs;             ///< working space of rates(): |h B|^2 as entry x member
    std::vector<int> places; ///< working space of gradient()
};

} // namespace gr::sbfcast::maths
