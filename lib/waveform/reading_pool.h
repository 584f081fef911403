// SPDX-License-Identifier: GPL-3.0-or-later
// A demodulator's readings, each with a reader's buffers. Those that were given back are used
// again, so there are only as many as are out at once.
#pragma once

#include "waveform/demodulator.h"

namespace gr::sbfcast::dsp {

/// `Kind` is a waveform's own kind of Reading.
template <class Kind>
class ReadingPool {
public:
    /// One that nobody holds. It becomes latest().
    Kind& spare()
    {
        for (d_latest = 0; d_latest < d_readings.size(); d_latest++)
            if (d_readings[d_latest].use_count() == 1)
                return *latest();
        return *d_readings.emplace_back(std::make_shared<Kind>());
    }

    const std::shared_ptr<Kind>& latest() const { return d_readings[d_latest]; }

private:
    std::vector<std::shared_ptr<Kind>> d_readings = {std::make_shared<Kind>()};
    size_t d_latest = 0;
};

} // namespace gr::sbfcast::dsp
