// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a live receiver is falling behind its radio.
//
// It compares the time spent on samples with the time that they took to arrive. So it knows before
// any buffer is full, and a radio's clock need not agree with the computer's.
#pragma once

#include <algorithm>

namespace gr::sbfcast {

class LoadMeter {
public:
    /// Samples that last `air` seconds took `busy` seconds to read.
    void add(double air, double busy)
    {
        d_backlog = std::max(d_backlog + busy - kMostLoad * air, 0.0);
        d_hurry_left -= air;
        if (d_backlog > kMostBacklog) {
            d_backlog = kMostBacklog;
            d_hurry_left = kHurrySeconds;
        }
    }

    bool must_hurry() const { return d_hurry_left > 0; }

private:
    /// The share of the time that may go to reading.
    static constexpr double kMostLoad = 0.85;
    /// In seconds. A frame is read all at once when it ends, which alone can take half of this.
    static constexpr double kMostBacklog = 0.04;
    /// Then the full work is tried again.
    static constexpr double kHurrySeconds = 2;

    double d_backlog = 0, d_hurry_left = 0;
};

} // namespace gr::sbfcast
