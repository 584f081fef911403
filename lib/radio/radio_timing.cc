// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/radio_timing.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <thread>

namespace gr::sbfcast {
namespace {

// A burst opens with this much silence, in which the front end's switches and amplifier settle.
// That takes some microseconds.
constexpr double kPaddingSeconds = 100e-6;
constexpr int kLeastPadding = 16;
// Output samples that leave room for some input and a flush, at any ratio up to 4.
constexpr int kLeastRoom = 8 * Interpolator::kTaps;
// Samples are handed over in pieces of this share of the lead time, and not one by one.
constexpr double kPiece = 0.25;
// A wait for the device's clock is cut into parts this long, so that the flowgraph can be stopped.
constexpr double kLongestSleep = 0.01;

using Seconds = std::chrono::duration<double>;

double host_time() { return Seconds(std::chrono::steady_clock::now().time_since_epoch()).count(); }

auto streams(int count) { return gr::io_signature::make(count, count, sizeof(gr_complex)); }

gr_complex* samples(void* buffer) { return static_cast<gr_complex*>(buffer); }

double seconds_between(const pmt::pmt_t& from, const pmt::pmt_t& to)
{
    auto whole = [](const auto& time) { return double(pmt::to_uint64(pmt::tuple_ref(time, 0))); };
    auto part = [](const auto& time) { return pmt::to_double(pmt::tuple_ref(time, 1)); };
    return (whole(to) - whole(from)) + (part(to) - part(from));
}

} // namespace

burst_timer::burst_timer(int channels, double sample_rate, int up, int down, double lead,
                         std::function<double()> clock, StreamCheck check)
    : gr::block("burst_timer", streams(channels), streams(channels)), d_rate(sample_rate),
      d_lead(lead), d_clock(std::move(clock)), d_check(std::move(check)), d_fresh(up, down),
      d_interpolators(channels, d_fresh), d_schedule(sample_rate, lead)
{
    set_tag_propagation_policy(TPP_DONT);
    set_min_noutput_items(kLeastRoom);
    message_port_register_out(pmt::mp("restarted"));
}

bool burst_timer::start()
{
    std::fill(d_interpolators.begin(), d_interpolators.end(), d_fresh);
    d_halted = d_checked = d_sending = false;
    std::lock_guard lock(d_mutex);
    d_schedule = BurstSchedule(d_rate, d_lead);
    return true;
}

void burst_timer::recover(std::optional<double> fault_time, bool late)
{
    std::lock_guard lock(d_mutex);
    d_restarts += d_schedule.fault(fault_time.value_or(now()), late);
}

double burst_timer::read_clock()
{
    // The host's time is taken first, so a slow answer makes samples early and never late. The
    // answer may wait for Python, which may be waiting for d_mutex: no lock is held here.
    const double asked = host_time();
    const double answer = d_clock();
    d_device_minus_host = answer - asked;
    return answer;
}

double burst_timer::now() const { return host_time() + d_device_minus_host; }

bool burst_timer::has_ended() const { return detail() && detail()->done(); }

double burst_timer::lead_time() const
{
    std::lock_guard lock(d_mutex);
    return d_schedule.lead();
}

double burst_timer::end_time() const
{
    std::lock_guard lock(d_mutex);
    return d_schedule.end();
}

void burst_timer::forecast(int, gr_vector_int& required)
{
    std::fill(required.begin(), required.end(), 1);
}

/// Each sink reads the tags of its own first port.
void burst_timer::tag_outputs(int sample, const char* key, const pmt::pmt_t& value)
{
    for (size_t port = 0; port < d_interpolators.size(); port++)
        add_item_tag(port, nitems_written(port) + sample, pmt::mp(key), value);
}

void burst_timer::stamp(int sample, double time)
{
    const double whole = std::floor(time);
    const auto value = pmt::make_tuple(pmt::from_uint64(whole), pmt::from_double(time - whole));
    tag_outputs(sample, "tx_time", value);
}

void burst_timer::begin_burst()
{
    const double answer = read_clock();
    std::lock_guard lock(d_mutex);
    if (d_schedule.broken())
        message_port_pub(pmt::mp("restarted"), pmt::PMT_T);
    tag_outputs(0, "tx_sob", pmt::PMT_T);
    stamp(0, d_schedule.begin(answer));
    d_padding = std::max<int>(kLeastPadding, std::lround(kPaddingSeconds * d_rate));
    d_sending = true;
}

int burst_timer::pad(int room, gr_vector_void_star& out)
{
    const int count = std::min(room, d_padding);
    for (void* port : out)
        std::fill_n(samples(port), count, 0);
    d_padding -= count;
    // UHD loses a `tx_eob` on a stream's first send. gr-uhd ends a send before a `tx_time`, so
    // repeating the time here keeps the two apart, however short the burst.
    if (!d_padding)
        stamp(count - 1, end_time() + (count - 1) / d_rate);
    return count;
}

int burst_timer::end_burst(int written, gr_vector_void_star& out)
{
    int tail = 0;
    for (size_t port = 0; port < out.size(); port++)
        tail = d_interpolators[port].flush(samples(out[port]) + written);
    tag_outputs(written + tail - 1, "tx_eob", pmt::PMT_T);
    d_sending = false;
    return written + tail;
}

int burst_timer::pass(int count, gr_vector_const_void_star& in, gr_vector_void_star& out)
{
    static const auto eob = pmt::mp("tx_eob");
    std::unique_lock lock(d_mutex);
    bool ends = d_schedule.broken();
    lock.unlock();
    if (ends)
        count = 1;
    std::vector<gr::tag_t> tags;
    get_tags_in_window(tags, 0, 0, count, eob);
    for (const auto& tag : tags) {
        count = std::min<int>(count, tag.offset - nitems_read(0) + 1);
        ends = true;
    }
    int written = 0;
    for (size_t port = 0; port < out.size(); port++)
        written = d_interpolators[port].process(static_cast<const gr_complex*>(in[port]), count,
                                                samples(out[port]));
    consume_each(count);
    return ends ? end_burst(written, out) : written;
}

/// How many samples may be handed over. If too few are due, it waits a while and returns 0.
int burst_timer::samples_due()
{
    std::unique_lock lock(d_mutex);
    const BurstSchedule schedule = d_schedule;
    lock.unlock();
    // gr-uhd passes the device's report of an underflow on up to 100 ms late. The clock tells at
    // once, but only the device's own is believed.
    if (schedule.has_run_dry(now())) {
        if (const double answer = read_clock(); schedule.has_run_dry(answer))
            recover(answer, true);
    }
    const double due = schedule.due(now());
    const double piece = std::max(kPiece * schedule.lead(), kLeastRoom / d_rate);
    if (due >= piece)
        return int(std::ceil(std::min(due, schedule.lead() + piece) * d_rate));
    std::this_thread::sleep_for(Seconds(std::min(piece - due, kLongestSleep)));
    return 0;
}

int burst_timer::general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                              gr_vector_void_star& out)
{
    if (d_halted || (!d_checked && !d_check()))
        return WORK_DONE;
    d_checked = true;
    if (!d_sending)
        begin_burst();
    if (!d_padding)
        room = std::min(room, samples_due());
    if (!room)
        return 0;
    const int ready = *std::min_element(available.begin(), available.end());
    const int count = std::min(ready, d_fresh.inputs_for(room));
    const int written = d_padding ? pad(room, out) : pass(count, in, out);
    std::lock_guard lock(d_mutex);
    d_schedule.add(written);
    return written;
}

fault_counter::fault_counter(const std::shared_ptr<burst_timer>& timer)
    : gr::block("fault_counter", streams(0), streams(0)), d_timer(timer)
{
    message_port_register_in(pmt::mp("reports"));
    set_msg_handler(pmt::mp("reports"), [this](const pmt::pmt_t& report) { count(report); });
}

void fault_counter::count(const pmt::pmt_t& report)
{
    const auto events = pmt::dict_ref(pmt::cdr(report), pmt::mp("event_code"), pmt::PMT_NIL);
    const auto stamp = pmt::dict_ref(pmt::cdr(report), pmt::mp("time_spec"), pmt::PMT_NIL);
    auto has = [&](const char* event) { return pmt::list_has(events, pmt::mp(event)); };
    const bool underflow = has("underflow") || has("underflow_in_packet");
    const bool late = has("time_error"), lost = has("seq_error") || has("seq_error_in_burst");
    d_underflows += underflow;
    d_late_packets += late;
    d_sequence_errors += lost;
    const auto timer = d_timer.lock();
    if (!timer || !(underflow || late || lost))
        return;
    std::optional<double> time;
    if (!pmt::is_null(stamp))
        time = pmt::to_long(pmt::car(stamp)) + pmt::to_double(pmt::cdr(stamp));
    timer->recover(time, underflow || late);
}

gap_counter::gap_counter(double sample_rate, StreamCheck check)
    : gr::sync_block("gap_counter", streams(1), streams(0)), d_rate(sample_rate),
      d_check(std::move(check))
{
}

bool gap_counter::start()
{
    d_last.reset();
    d_checked = false;
    return true;
}

int gap_counter::work(int count, gr_vector_const_void_star&, gr_vector_void_star&)
{
    if (!d_checked && !d_check())
        return WORK_DONE;
    d_checked = true;
    static const auto rx_time = pmt::mp("rx_time"), rx_rate = pmt::mp("rx_rate");
    std::vector<gr::tag_t> tags;
    get_tags_in_window(tags, 0, 0, count, rx_rate);
    for (const auto& tag : tags)
        d_repeated_rates += tag.offset > 0;
    get_tags_in_window(tags, 0, 0, count, rx_time);
    for (const auto& tag : tags) {
        if (d_last) {
            const double elapsed = seconds_between(d_last->value, tag.value) * d_rate;
            const auto lost = std::llround(elapsed - double(tag.offset - d_last->offset));
            if (lost > 0) {
                ++d_gaps;
                d_lost += lost;
            }
        }
        d_last = tag;
    }
    return count;
}

} // namespace gr::sbfcast
