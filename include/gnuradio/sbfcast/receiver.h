// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/sbfcast/api.h>

#include <stdexcept>

namespace gr::sbfcast {

/// One antenna's samples in, at two a symbol; packets out. docs/blocks.md has the ports.
class SBFCAST_API receiver : virtual public block {
public:
    using sptr = std::shared_ptr<receiver>;

    /// `design` is a design message or PMT_NIL. `max_offset` is a fraction of the symbol rate.
    static sptr make(pmt::pmt_t design, bool only_known, double max_offset);

    /// Adds a design to the recent ones that the receiver holds.
    virtual void set_design(pmt::pmt_t design) = 0;

    /// A dictionary of totals.
    virtual pmt::pmt_t counts() = 0;

    // Those below are not pure, so that a class written against the first release still compiles.

    /// Where the signal lies in the input, as a fraction of the sample rate from -0.5 to 0.5, and
    /// whether its spectrum is mirrored.
    virtual void set_tuning(double /*shift*/, bool /*mirrored*/)
    {
        throw std::logic_error("this receiver has no set_tuning");
    }

    /// How many threads share the work, from the flowgraph's next start: 1, the default, to 16.
    /// The results and their order do not depend on it.
    virtual void set_threads(int /*threads*/)
    {
        throw std::logic_error("this receiver has no set_threads");
    }

    /// If no frame has come this long after the flowgraph's next start, or by its end, the receiver
    /// says so on standard error. 0, the default, is never.
    virtual void set_warn_after(double /*seconds*/) {}

    /// Counts errors against the test pattern, in place of giving packets. Call it before the
    /// flowgraph starts.
    virtual void set_pattern(bool) {}

    /// Says that the samples come live, this many a second; 0, the default, is for a recording. A
    /// live receiver that falls behind does less work on each frame, says so, and counts those
    /// frames.
    virtual void set_live_rate(double /*sample_rate*/) {}
};

} // namespace gr::sbfcast
