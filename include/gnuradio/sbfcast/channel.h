// SPDX-License-Identifier: GPL-3.0-or-later
// A simulated channel from N antennas to M users: y = amplitude H x, then each user's impairments.
//
// Delays and clock offsets give each output its own length. When an input ends, every output is
// flushed. Tags are not passed on.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/sbfcast/api.h>
#include <gnuradio/sbfcast/channel_settings.h>

#include <stdexcept>

namespace gr::sbfcast {

class SBFCAST_API channel : virtual public gr::block {
public:
    using sptr = std::shared_ptr<channel>;

    /// `matrix` is users by taps by chains, row-major, here and below. The taps are a whole sample
    /// apart. `wide` keeps fractional delays true to 0.41 of the sample rate, and not only to 0.34.
    static sptr make(const std::vector<gr_complex>& matrix, float amplitude,
                     const std::vector<user_settings>& users,
                     const std::vector<chain_settings>& chains, int taps = 1, bool wide = false);

    virtual void set_amplitude(float amplitude) = 0;
    virtual void set_matrix(const std::vector<gr_complex>& matrix) = 0;

    /// H at the next input sample, with fading and chain phases.
    virtual std::vector<gr_complex> matrix() const = 0;

    // Those below are not pure, so that a class written against the first release still compiles.

    /// Each user's largest shift from now on, in cycles a sample. H goes on from where it is.
    virtual void set_dopplers(const std::vector<double>& /*dopplers*/)
    {
        throw std::logic_error("this channel has no set_dopplers");
    }

    /// The share of its signal's amplitude that reaches this user, as through a wall. It is 1 at
    /// first, and is no part of H.
    virtual void set_shadowing(int /*user*/, float /*gain*/)
    {
        throw std::logic_error("this channel has no set_shadowing");
    }
};

} // namespace gr::sbfcast
