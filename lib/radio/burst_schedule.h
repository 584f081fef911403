// SPDX-License-Identifier: GPL-3.0-or-later
// When a USRP's bursts start, and when their samples are handed over. All times are the device's,
// in seconds.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace gr::sbfcast {

/// A sample is handed over no sooner than the lead time before it is due, so the lead time is all
/// that is ever in flight, however deep the device's buffer is. A host that cannot keep to it makes
/// packets late, and each such fault lengthens it.
///
/// gr-uhd stamps every packet, and the device drops those that are late. An RFNoC device drops them
/// behind its interpolator, about as slowly as it would have sent them, and a new burst waits in
/// line behind them. So after a fault
///
///     start = max(now, the end of all that was handed over) + what the host still holds + lead.
class BurstSchedule {
public:
    BurstSchedule(double sample_rate, double lead) : d_rate(sample_rate), d_lead(lead) {}

    /// Begins a burst, and returns the time of its first sample.
    double begin(double now)
    {
        const double lead = d_start ? d_lead : std::max(d_lead, kFirstLead);
        const double earliest = d_broken ? std::max(now, end()) + kHostBuffer / d_rate + lead
                                         : std::max(now + lead, end() + kGap);
        // A whole number of samples is an even number of ticks, which is all that an X410 counts.
        d_start = std::ceil(earliest * d_rate) / d_rate;
        d_sent = 0;
        if (d_broken)
            d_mended = d_start;
        d_broken = false;
        return d_start;
    }

    void add(int samples) { d_sent += samples; }

    /// When the last sample so far will have been sent.
    double end() const { return d_start + d_sent / d_rate; }

    double lead() const { return d_lead; }

    /// The length of signal that may be handed over now. It is negative if there is too much.
    double due(double now) const { return now + d_lead - end(); }

    /// Whether the device has sent all that it was given, which within a burst is an underflow.
    bool has_run_dry(double now) const { return now > end() + kGap; }

    /// There was a fault at `time`: samples were `late`, or else lost. Returns whether that needs a
    /// new burst, which it does not if it is more news of trouble that a new burst already follows.
    bool fault(double time, bool late)
    {
        if (d_broken || time < d_mended)
            return false;
        if (late)
            d_lead = std::min(kLengthening * d_lead, kLongestLead);
        return d_broken = true;
    }

    /// Whether the present burst has had a fault.
    bool broken() const { return d_broken; }

private:
    /// Covers the rounding of stamps to the device's ticks.
    static constexpr double kGap = 100e-6;
    /// Samples in GNU Radio's buffer before the sink.
    static constexpr double kHostBuffer = 8192;
    /// Each fault costs a frame or two. At this factor, six faults lengthen the lead time tenfold.
    static constexpr double kLengthening = 1.5;
    static constexpr double kLongestLead = 1;
    /// A host is at its busiest as a flowgraph starts, which must not lengthen the lead for good.
    static constexpr double kFirstLead = 0.02;

    double d_rate, d_lead;
    double d_start = 0, d_mended = 0;
    uint64_t d_sent = 0;
    bool d_broken = false;
};

} // namespace gr::sbfcast
