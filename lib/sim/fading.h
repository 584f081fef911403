// SPDX-License-Identifier: GPL-3.0-or-later
// A channel matrix that changes with time, through Doppler fading and drifting chain phases.
//
// Each entry follows Clarke's model, conditioned on its given value at t = 0:
//     H = s g(x) + J0(x) (H(0) - s g(0)),    x = the integral of 2 pi fd over time,
// with g a unit-power sum of sinusoids and s the RMS of the user's row. x is the distance that the
// user has gone, in radians of the carrier, so a user can start and stop with no jump in H. The
// matrix is computed at evenly spaced knots and is linear between them.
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

    /// Each row's largest shift from now on, in cycles a sample.
    void set_dopplers(const std::vector<double>& dopplers);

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
        double cosine;               // of its angle of arrival
        std::complex<double> phasor; // at the next knot
        std::complex<double> turn;   // from one knot to the next
    };
    struct Entry {
        double rms = 0;
        std::complex<double> excess; // H(0) - s g(0)
        std::vector<Ray> rays;       // none until the user first moves
        std::complex<double> scatter() const;
    };
    struct Row {
        uint64_t seed;
        double speed = 0;    // 2 pi fd
        double distance = 0; // x at d_start_time
    };

    void draw_rays(size_t row);
    void set_speeds(const std::vector<double>& dopplers);
    void evaluate(int64_t ahead, Matrix& out) const;
    void aim_at_next_knot();

    std::vector<chain_settings> d_chains;
    std::vector<Row> d_rows;
    std::vector<Entry> d_entries;
    bool d_varies = false;
    int d_spacing = 0;
    int d_since_knot = 0;
    int64_t d_time = 0, d_start_time = 0;
    Matrix d_at_knot, d_at_next_knot, d_slope;
};

} // namespace gr::sbfcast::dsp
