// SPDX-License-Identifier: GPL-3.0-or-later
// Timed bursts for gr-uhd's sink, and a check of its source's time stamps. Neither needs UHD.
#pragma once

#include "radio/burst_schedule.h"
#include "radio/interpolator.h"

#include <gnuradio/sbfcast/api.h>
#include <gnuradio/sync_block.h>

#include <atomic>
#include <functional>
#include <mutex>
#include <optional>

namespace gr::sbfcast {

/// Called once, before a block's first sample and so after the radio has begun to stream, which is
/// when UHD may change its settings. False ends the stream.
using StreamCheck = std::function<bool()>;

/// Stands before a USRP sink, and makes timed bursts of its channels at the device's rate.
///
/// A burst starts at the first sample and after each `tx_eob` on port 0, the only one whose tags
/// count. It gets `tx_sob`, a `tx_time` at least `lead` seconds ahead of `clock`, and a moment of
/// silence. `sample_rate` is the output's, which is up / down times the input's.
class SBFCAST_API burst_timer : public gr::block {
public:
    burst_timer(int channels, double sample_rate, int up, int down, double lead,
                std::function<double()> clock, StreamCheck check);

    /// The device reported a fault at this time. Returns whether a new burst will follow for it.
    bool recover(double fault_time, bool underflow);
    /// The device time at which the last sample so far will have been sent.
    double end_time() const;

    bool start() override;
    void forecast(int, gr_vector_int& required) override;
    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override;

private:
    void stamp(int sample, double time);
    void begin_burst();
    int end_burst(int written, gr_vector_void_star& out);
    int pad(int room, gr_vector_void_star& out);
    int pass(int count, gr_vector_const_void_star& in, gr_vector_void_star& out);

    const double d_rate, d_lead;
    const std::function<double()> d_clock;
    const StreamCheck d_check;
    const Interpolator d_fresh;
    std::vector<Interpolator> d_interpolators;
    bool d_checked = false, d_sending = false;
    int d_padding = 0;
    mutable std::mutex d_mutex;
    BurstSchedule d_schedule; // under d_mutex
};

/// Counts the jumps in `rx_time`. gr-uhd tags it after an overflow, but also after a retune.
class SBFCAST_API gap_counter : public gr::sync_block {
public:
    gap_counter(double sample_rate, StreamCheck check);

    uint64_t gaps() const { return d_gaps; }
    uint64_t lost_samples() const { return d_lost; }

    bool start() override;
    int work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out) override;

private:
    const double d_rate;
    const StreamCheck d_check;
    bool d_checked = false;
    std::optional<gr::tag_t> d_last;
    std::atomic<uint64_t> d_gaps = 0, d_lost = 0;
};

} // namespace gr::sbfcast
