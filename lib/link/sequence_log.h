// SPDX-License-Identifier: GPL-3.0-or-later
// Which packets did not come, from the sequence numbers of those that did, and whether the files
// that they make up are the ones that were sent.
#pragma once

#include "link/packet_codec.h"

#include <cstdint>
#include <utility>
#include <vector>

namespace gr::sbfcast {

struct SequenceLog {
    /// Only this many gaps are listed; `lost` counts them all.
    static constexpr size_t kMaxGaps = 1000;

    void add(const Packet& packet)
    {
        const uint32_t sequence = packet.sequence;
        // Numbers wrap round, so a step of more than half their range is a step back.
        if (int32_t(sequence - next) < 0 && packets) {
            restarts++;
            next = 0;
            d_check = {};
            d_has_gap = false;
        }
        if (sequence != next) {
            lost += sequence - next;
            d_has_gap = true;
            if (gaps.size() < kMaxGaps)
                gaps.emplace_back(next, sequence - 1);
        }
        next = sequence + 1;
        last_seen = packet.last;
        packets++;
        if (!packet.repair)
            check_file(packet);
    }

    uint32_t next = 0;
    long packets = 0, lost = 0, restarts = 0;
    /// Files with no gap whose check agreed, and whose check did not.
    long checks_passed = 0, checks_failed = 0;
    bool last_seen = false;
    /// The first and last number of each gap.
    std::vector<std::pair<uint32_t, uint32_t>> gaps;

private:
    void check_file(const Packet& packet)
    {
        const uint32_t check = d_check.add(packet.payload, packet.size, packet.last);
        if (packet.file_check && !d_has_gap)
            (check == *packet.file_check ? checks_passed : checks_failed)++;
        if (packet.last)
            d_has_gap = false;
    }

    FileCheck d_check;
    bool d_has_gap = false;
};

} // namespace gr::sbfcast
