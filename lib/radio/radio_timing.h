// SPDX-License-Identifier: GPL-3.0-or-later
// Timed bursts for gr-uhd's sink, and counts of a sink's and a source's faults. None needs UHD.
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

/// Stands before one or several USRP sinks, and makes timed bursts of their channels at the
/// devices' rate, paced as `BurstSchedule` says.
///
/// A burst starts at the first sample and after each `tx_eob` on input 0, the only one whose tags
/// count. On every output it gets `tx_sob`, a `tx_time` at least `lead` seconds ahead of `clock`,
/// and a moment of silence. `sample_rate` is the output's, which is up / down times the input's.
/// The port `restarted` tells of each burst that follows a fault.
class SBFCAST_API burst_timer : public gr::block {
public:
    burst_timer(int channels, double sample_rate, int up, int down, double lead,
                std::function<double()> clock, StreamCheck check);

    /// A device had a fault at this time, or else just now. Its samples were `late`, or else lost.
    void recover(std::optional<double> fault_time, bool late);
    /// Asks the device for its time, which can take longer than the lead time. So within a burst
    /// the host's clock stands in, and another thread should call this now and then to correct it.
    double read_clock();
    /// Ends the stream.
    void halt() { d_halted = true; }

    /// Whether the stream came to its end, and was not stopped.
    bool has_ended() const;
    /// The device time at which the last sample so far will have been sent.
    double end_time() const;
    double lead_time() const;
    uint64_t restarts() const { return d_restarts; }

    bool start() override;
    void forecast(int, gr_vector_int& required) override;
    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override;

private:
    double now() const;
    int samples_due();
    void tag_outputs(int sample, const char* key, const pmt::pmt_t& value);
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
    std::atomic<double> d_device_minus_host = 0;
    std::atomic<bool> d_halted = false;
    std::atomic<uint64_t> d_restarts = 0;
    mutable std::mutex d_mutex;
    BurstSchedule d_schedule; // under d_mutex
};

/// Counts the faults that gr-uhd's sinks send to the port `reports`, and passes them to the timer.
/// An RFNoC device reports each late packet once for every packet that its interpolator made of it,
/// so these come in floods.
class SBFCAST_API fault_counter : public gr::block {
public:
    explicit fault_counter(const std::shared_ptr<burst_timer>& timer);

    uint64_t underflows() const { return d_underflows; }
    uint64_t late_packets() const { return d_late_packets; }
    uint64_t sequence_errors() const { return d_sequence_errors; }

private:
    void count(const pmt::pmt_t& report);

    const std::weak_ptr<burst_timer> d_timer;
    std::atomic<uint64_t> d_underflows = 0, d_late_packets = 0, d_sequence_errors = 0;
};

/// Counts the jumps in `rx_time`. gr-uhd tags it after an overflow, but also after a retune.
class SBFCAST_API gap_counter : public gr::sync_block {
public:
    gap_counter(double sample_rate, StreamCheck check);

    uint64_t gaps() const { return d_gaps; }
    uint64_t lost_samples() const { return d_lost; }
    /// The `rx_rate` tags after the first sample, which are how gr-soapy tells of overflows.
    uint64_t repeated_rates() const { return d_repeated_rates; }

    bool start() override;
    int work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out) override;

private:
    const double d_rate;
    const StreamCheck d_check;
    bool d_checked = false;
    std::optional<gr::tag_t> d_last;
    std::atomic<uint64_t> d_gaps = 0, d_lost = 0, d_repeated_rates = 0;
};

} // namespace gr::sbfcast
