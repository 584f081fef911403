// SPDX-License-Identifier: GPL-3.0-or-later
// Which packets did not come, from the sequence numbers of those that did.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace gr::sbfcast {

struct SequenceLog {
    /// Only this many gaps are listed; `lost` counts them all.
    static constexpr size_t kMaxGaps = 1000;

    void add(uint32_t sequence, bool last)
    {
        // Numbers wrap round, so a step of more than half their range is a step back.
        if (int32_t(sequence - next) < 0 && packets) {
            restarts++;
            next = 0;
        }
        if (sequence != next) {
            lost += sequence - next;
            if (gaps.size() < kMaxGaps)
                gaps.emplace_back(next, sequence - 1);
        }
        next = sequence + 1;
        last_seen = last;
        packets++;
    }

    uint32_t next = 0;
    long packets = 0, lost = 0, restarts = 0;
    bool last_seen = false;
    /// The first and last number of each gap.
    std::vector<std::pair<uint32_t, uint32_t>> gaps;
};

} // namespace gr::sbfcast
