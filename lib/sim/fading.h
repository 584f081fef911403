// SPDX-License-Identifier: GPL-3.0-or-later
// A channel matrix that changes with time, through Doppler fading and drifting chain phases.
//
// Each entry follows Clarke's model, conditioned on its given value at t = 0:
//     H(t) = s g(t) + J0(2 pi fd t) (H(0) - s g(0)),
// with g a unit-power sum of sinusoids and s the RMS of the user's row. The matrix is computed at
// evenly spaced knots and is linear between them.
#pragma once

#include <gnuradio/sbfcast/channel_settings.h>

namespace gr::sbfcast::dsp {

class Fading {
public:
    using Matrix = std::vector<std::complex<float>>; ///< users by antennas, row-major

    Fading(const Matrix& start, const std::vector<user_settings>& users,
           std::vector<chain_settings> chains);

    /// Fades on from this matrix. The chains keep their phases.
    void restart(const Matrix& start);

    /// Lets time pass, by at most `until_knot()` samples.
    void advance(int samples);

    int since_knot() const { return d_since_knot; }
    int until_knot() const { return d_spacing - d_since_knot; }
    bool varies() const { return d_varies; }
    const Matrix& at_knot() const { return d_at_knot; }
    const Matrix& slope() const { return d_slope; }
    Matrix now() const;

private:
    struct Ray {
        std::complex<double> phasor, turn;
    };
    struct Entry {
        double doppler = 0, rms = 0;
        std::complex<double> excess; // H(0) - s g(0)
        std::vector<Ray> rays;
        std::complex<double> scatter() const;
    };

    void evaluate(int64_t ahead, Matrix& out) const;
    void aim_at_next_knot();

    std::vector<chain_settings> d_chains;
    std::vector<Entry> d_entries;
    bool d_varies;
    int d_spacing;
    int d_since_knot = 0;
    int64_t d_time = 0, d_start_time = 0;
    Matrix d_at_knot, d_at_next_knot, d_slope;
};

} // namespace gr::sbfcast::dsp
