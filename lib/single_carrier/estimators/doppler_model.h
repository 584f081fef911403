// SPDX-License-Identifier: GPL-3.0-or-later
// A channel that fades within the frame, as a band of spectral lines:
//
//     g(t) = sum over m = first ... first + M - 1 of c_m exp(2 pi i m t / period)
//
// The period is longer than the frame, so the frame's two ends are free of each other. Every entry
// of every c_m is taken to be CN(0, s), where s shares the measured power out among them. The
// likeliest c is then least squares with the ridge noise / s, which is the Wiener smoother for a
// flat spectrum. So nothing is assumed of the Doppler spectrum but that it has edges, and those
// are the ones under which the probes are likeliest (LeastSquares::evidence).
//
// A band of +-fd costs each entry of g about 2 fd T unknowns over a frame of T symbols. Each
// unknown adds one symbol's noise, spread over the known symbols.
#pragma once

#include "simd/least_squares.h"
#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

class DopplerModel {
public:
    /// The widest band is +- this, in turns a symbol.
    static constexpr double kMostDoppler = 3e-4;

    /// Chooses a band that reaches the frequency 0. `means` are those of the probes, and `noise` is
    /// the power in one symbol. Returns the band's centre in turns a symbol: the caller must take
    /// that out of the means, since the band is moved to lie about 0.
    double choose_band(const FramePlan& plan, const cf* means, float noise);

    /// Fits c within the chosen band.
    void fit(const FramePlan& plan, const cf* means);

    /// g at symbol t.
    void channel(double t, cf* g) const;
    /// The straight line g + n slope that is closest to the channel over `count` symbols.
    void straighten(int start, int count, cf* g, cf* slope) const;
    /// g a for each probe.
    void predict(const FramePlan& plan, cf* expected) const;
    /// The mean over g's entries of their error variance at symbol t, over the noise.
    float variance(double t) const;
    /// The complex numbers that the probes decided, rather than the ridge.
    int unknowns() const;

    /// Evidence from beyond the probes moves c in steps. Before each, pull() is given all the parts
    /// of its gradient: the noise times d(log-likelihood) / d(conj g), about the symbol t.
    void pull(double t, const cf* gradient);
    /// Moves c towards where that evidence and the probes are likeliest together. Returns about
    /// how far off it was, as a mean squared error of g.
    double step();

private:
    /// A factor of the normal equations, and what it was made for.
    struct Factor {
        LeastSquares fit;
        int lines = 0;
        double ridge = 0;
    };

    /// Tables the lines, and the normal matrix. Frames with the same probes share them.
    void prepare(const FramePlan& plan);
    /// Makes `factor` serve this many lines, unless it does.
    void update(Factor& factor, const std::vector<cf>& blocks, int lines, double ridge) const;
    /// The right-hand sides b of the normal equations, for `lines` lines from `first` on.
    std::vector<cd> project(const FramePlan& plan, const cf* means, int first, int lines);
    double ridge_for(const FramePlan& plan, const cf* means, float noise, int lines) const;
    /// Line m at each probe.
    const cf* line(int m) const { return &d_table[(m + d_most_lines) * d_lengths.size()]; }
    /// Calls visit(index of the first entry of c_m, line m at symbol t) for the band's lines.
    template <class Visit>
    void each_line(double t, Visit visit) const;
    /// The probes' and the ridge's part of the gradient in c.
    std::vector<cd> slope_at_probes() const;

    /// What prepare() has served.
    int d_rank = 0;
    int d_symbols = 0;
    std::vector<int> d_lengths;
    double d_period = 0;
    int d_most_lines = 0;
    std::vector<cf> d_table;
    /// The r x r block of the normal matrix for two lines depends only on how far apart they are.
    /// The second matrix is what the first would be if the data were known too.
    std::vector<cf> d_blocks;
    std::vector<cf> d_complete_blocks;
    std::vector<cf> d_scratch;

    Factor d_widest;
    Factor d_chosen;
    Factor d_complete;
    int d_first = 0;
    int d_lines = 1;
    /// It is chosen with the band, so that fitting again needs no new factor.
    double d_ridge = 0;
    /// c, a line at a time, and what it is from the probes alone.
    std::vector<cf> d_coefficients;
    std::vector<cf> d_from_probes;

    /// The sum of the pulls, the slope that the last step followed, and its length over that slope.
    std::vector<cd> d_pull;
    std::vector<cd> d_last_slope;
    double d_last_length = 0;
};

} // namespace gr::sbfcast::dsp::single_carrier
