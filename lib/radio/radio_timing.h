// SPDX-License-Identifier: GPL-3.0-or-later
// Time stamps for gr-uhd's sink, and a check of those from its source. Neither block needs UHD.
#pragma once

#include <gnuradio/sbfcast/api.h>
#include <gnuradio/sync_block.h>

#include <atomic>
#include <functional>
#include <mutex>
#include <optional>

namespace gr::sbfcast {

/// Copies port 0 of a USRP sink, the only one whose tags count, and gives every burst a time.
///
/// A burst starts at the first sample and after each `tx_eob`. It gets `tx_sob`, and a `tx_time`
/// that is `lead` seconds ahead of `clock`, the device's time, or else follows the burst before.
class SBFCAST_API burst_timer : public gr::sync_block {
public:
    burst_timer(double sample_rate, double lead, std::function<double()> clock);

    /// The device reported a fault at this time, so the stamps now lag and the rest of the burst
    /// would be late. Ends the burst and returns true, unless that burst is already over.
    bool recover(double fault_time);
    /// The device time at which the last sample so far will have been sent.
    double end_time() const;

    bool start() override;
    int work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out) override;

private:
    enum class State { idle, sending, broken };
    void begin_burst();

    const double d_rate, d_lead;
    const std::function<double()> d_clock;
    mutable std::mutex d_mutex;
    State d_state = State::idle;
    double d_start = 0;
    uint64_t d_sent = 0;
};

/// Counts the jumps in `rx_time`. gr-uhd tags it after an overflow, but also after a retune.
class SBFCAST_API gap_counter : public gr::sync_block {
public:
    explicit gap_counter(double sample_rate);

    uint64_t gaps() const { return d_gaps; }
    uint64_t lost_samples() const { return d_lost; }

    bool start() override;
    int work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out) override;

private:
    const double d_rate;
    std::optional<gr::tag_t> d_last;
    std::atomic<uint64_t> d_gaps = 0, d_lost = 0;
};

} // namespace gr::sbfcast
