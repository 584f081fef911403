// SPDX-License-Identifier: GPL-3.0-or-later
// When a USRP's next burst can start. All times are the device's, in seconds.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

namespace gr::sbfcast {

/// gr-uhd stamps every packet. After an underflow the stamps lag, so the device drops packets as
/// late, whichever underflow policy it has. An RFNoC device drops them behind its interpolator,
/// about as slowly as it would have sent them, and a new burst waits in line behind them. So
///
///     start = now + lead + (the length of all that was handed over and has not been sent).
class BurstSchedule {
public:
    BurstSchedule(double sample_rate, double lead) : d_rate(sample_rate), d_lead(lead) {}

    /// Begins a burst, and returns the time of its first sample.
    double begin(double now)
    {
        const double backlog = d_good_until ? std::max(0.0, end() - *d_good_until) : 0;
        d_start = std::max(now + d_lead + backlog, end() + kGap);
        d_sent = 0;
        if (d_good_until)
            d_mended = d_start;
        d_good_until.reset();
        return d_start;
    }

    void add(int samples) { d_sent += samples; }

    /// When the last sample so far will have been sent.
    double end() const { return d_start + d_sent / d_rate; }

    /// The device reported a fault at `time`. Returns whether that needs a new burst, which it does
    /// not if it is one more report of the trouble that a new burst already follows.
    bool fault(double time, bool underflow)
    {
        if (d_good_until || time < d_mended)
            return false;
        // At an underflow all that was due had been sent. A late packet may be far older than its
        // report: as old as its burst, or as the buffers allow.
        const double oldest = time - kDeepestBuffers / d_rate;
        d_good_until = underflow ? time : std::max(oldest, time < d_start ? oldest : d_start);
        return true;
    }

    /// Whether the present burst has had a fault.
    bool broken() const { return d_good_until.has_value(); }

private:
    /// Keeps a burst from being late through the rounding of stamps to the device's ticks.
    static constexpr double kGap = 100e-6;
    /// Samples: an X3x0 holds 2^17, the most of any USRP, and the host holds fewer than that.
    static constexpr double kDeepestBuffers = 1 << 18;

    double d_rate, d_lead;
    double d_start = 0, d_mended = 0;
    uint64_t d_sent = 0;
    std::optional<double> d_good_until;
};

} // namespace gr::sbfcast
