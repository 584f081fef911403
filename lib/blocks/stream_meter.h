// SPDX-License-Identifier: GPL-3.0-or-later
// The rate of a live stream, and whether the link keeps up with it.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <deque>

namespace gr::sbfcast {

/// In seconds, on the clock of Python's time.monotonic().
inline double monotonic_now()
{
    using namespace std::chrono;
    return duration<double>(steady_clock::now().time_since_epoch()).count();
}

class StreamMeter {
public:
    void offer(size_t bytes, bool has_deadline)
    {
        d_total.offered += bytes;
        d_has_deadline = has_deadline;
    }

    /// Call it at each frame, with the bytes that have been sent in all.
    void count_frame(long sent, bool has_backlog)
    {
        d_total.time = monotonic_now();
        d_total.sent = sent;
        if (d_past.empty() || d_total.time - d_past.back().time > kStep)
            d_past.push_back(d_total);
        while (d_total.time - d_past.front().time > kMemory)
            d_past.pop_front();
        if (!has_backlog || !d_backlog_began.time)
            d_backlog_began = d_total;
        else if (d_total.time - d_backlog_began.time > kLongBacklog)
            end_long_backlog();
    }

    /// In bits a second, over the last few seconds. A first burst is spread over at least one.
    double offered_bit_rate() const
    {
        if (d_past.empty())
            return 0;
        const Totals& first = d_past.front();
        return 8 * (d_total.offered - first.offered) / std::max(d_total.time - first.time, 1.0);
    }

private:
    struct Totals {
        double time = 0;
        long offered = 0, sent = 0;
    };

    /// In seconds. The memory spans a video's key frames, and a backlog outlasts the burst of one.
    static constexpr double kStep = 0.1, kMemory = 4, kLongBacklog = 2, kBetweenWarnings = 30;

    /// No frame had room to spare all this while, so what was sent is the link's rate.
    void end_long_backlog()
    {
        const double to_kilobits = 8e-3 / (d_total.time - d_backlog_began.time);
        const double offered = to_kilobits * (d_total.offered - d_backlog_began.offered);
        const double sent = to_kilobits * (d_total.sent - d_backlog_began.sent);
        d_backlog_began = d_total;
        if (offered <= sent || d_total.time < d_quiet_until)
            return;
        d_quiet_until = d_total.time + kBetweenWarnings;
        // GNU Radio's logger writes to standard output, which may be carrying the samples.
        std::fprintf(stderr,
                     "sbfcast: the stream brings %.0f kb/s and the link carries %.0f kb/s, so %s\n",
                     offered, sent,
                     d_has_deadline ? "datagrams are dropped; slow the stream, or use a faster mode"
                                    : "the delay grows; slow the stream, or set --max-delay");
    }

    Totals d_total, d_backlog_began;
    std::deque<Totals> d_past;
    double d_quiet_until = 0;
    bool d_has_deadline = false;
};

} // namespace gr::sbfcast
