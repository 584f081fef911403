// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/radio_timing.h"

#include <gnuradio/io_signature.h>

#include <algorithm>
#include <cmath>

namespace gr::sbfcast {
namespace {

// Keeps a burst from being late through the rounding of stamps to the device's ticks.
constexpr double burst_gap = 100e-6;

auto streams(int count) { return gr::io_signature::make(count, count, sizeof(gr_complex)); }

double seconds_between(const pmt::pmt_t& from, const pmt::pmt_t& to)
{
    auto whole = [](const auto& time) { return double(pmt::to_uint64(pmt::tuple_ref(time, 0))); };
    auto part = [](const auto& time) { return pmt::to_double(pmt::tuple_ref(time, 1)); };
    return (whole(to) - whole(from)) + (part(to) - part(from));
}

} // namespace

burst_timer::burst_timer(double sample_rate, double lead, std::function<double()> clock)
    : gr::sync_block("burst_timer", streams(1), streams(1)), d_rate(sample_rate), d_lead(lead),
      d_clock(std::move(clock))
{
    set_tag_propagation_policy(TPP_DONT);
}

bool burst_timer::start()
{
    std::lock_guard lock(d_mutex);
    d_state = State::idle;
    d_start = 0;
    d_sent = 0;
    return true;
}

bool burst_timer::recover(double fault_time)
{
    std::lock_guard lock(d_mutex);
    if (d_state != State::sending || fault_time < d_start)
        return false;
    d_state = State::broken;
    return true;
}

double burst_timer::end_time() const
{
    std::lock_guard lock(d_mutex);
    return d_start + d_sent / d_rate;
}

void burst_timer::begin_burst()
{
    // The clock may wait for Python, which may be waiting in recover(): no lock is held here.
    const double time = std::max(d_clock() + d_lead, end_time() + burst_gap);
    const double whole = std::floor(time);
    const auto stamp = pmt::make_tuple(pmt::from_uint64(whole), pmt::from_double(time - whole));
    add_item_tag(0, nitems_written(0), pmt::mp("tx_sob"), pmt::PMT_T);
    add_item_tag(0, nitems_written(0), pmt::mp("tx_time"), stamp);
    std::lock_guard lock(d_mutex);
    d_state = State::sending;
    d_start = time;
    d_sent = 0;
}

int burst_timer::work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out)
{
    static const auto eob = pmt::mp("tx_eob");
    std::unique_lock lock(d_mutex);
    if (d_state == State::idle) {
        lock.unlock();
        begin_burst();
        lock.lock();
    }
    bool ends = d_state == State::broken;
    if (ends)
        count = 1;
    std::vector<gr::tag_t> tags;
    get_tags_in_window(tags, 0, 0, count, eob);
    for (const auto& tag : tags) {
        count = std::min<int>(count, tag.offset - nitems_read(0) + 1);
        ends = true;
    }
    if (ends) {
        add_item_tag(0, nitems_written(0) + count - 1, eob, pmt::PMT_T);
        d_state = State::idle;
    }
    d_sent += count;
    std::copy_n(static_cast<const gr_complex*>(in[0]), count, static_cast<gr_complex*>(out[0]));
    return count;
}

gap_counter::gap_counter(double sample_rate)
    : gr::sync_block("gap_counter", streams(1), streams(0)), d_rate(sample_rate)
{
}

bool gap_counter::start()
{
    d_last.reset();
    return true;
}

int gap_counter::work(int count, gr_vector_const_void_star&, gr_vector_void_star&)
{
    static const auto rx_time = pmt::mp("rx_time");
    std::vector<gr::tag_t> tags;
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
