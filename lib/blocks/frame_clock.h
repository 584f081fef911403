// SPDX-License-Identifier: GPL-3.0-or-later
// The frame number and symbol index of a symbol stream, for the precoder and the combiner.
#pragma once

#include <gnuradio/tags.h>

#include <algorithm>
#include <stdexcept>

namespace gr::sbfcast {

class FrameClock {
public:
    explicit FrameClock(int frame_length) : d_length(frame_length)
    {
        if (frame_length < 2 || frame_length % 2)
            throw std::invalid_argument("frame_length must be even and at least 2, not " +
                                        std::to_string(frame_length));
    }

    /// Walks over `count` symbols from stream position `start`, and returns how many it did.
    /// A tag restarts the count at the frame number that it holds. begin() is called where a
    /// frame starts, and says whether that frame is sent in pairs; run(frame, index, offset,
    /// count) is called for each stretch within one frame.
    template <class Begin, class Run>
    int walk(std::vector<tag_t>& tags, uint64_t start, int count, Begin begin, Run run)
    {
        const auto unusable = [](const tag_t& tag) {
            return !pmt::is_integer(tag.value) && !pmt::is_uint64(tag.value);
        };
        tags.erase(std::remove_if(tags.begin(), tags.end(), unusable), tags.end());
        std::stable_sort(tags.begin(), tags.end(), tag_t::offset_compare);
        auto tag = tags.begin();
        int done = 0;
        while (done < count) {
            for (; tag != tags.end() && tag->offset == start + done; ++tag)
                d_index = 0, d_frame = pmt::is_uint64(tag->value) ? pmt::to_uint64(tag->value)
                                                                  : pmt::to_long(tag->value);
            if (d_index == 0)
                d_pairs = begin();
            const bool tagged = tag != tags.end();
            int size =
                std::min<int>((tagged ? tag->offset - start : count) - done, d_length - d_index);
            // Half a pair waits for its other half, unless a tag cuts the frame short there.
            if (d_pairs && size % 2 && !tagged && !--size)
                break;
            run(d_frame, d_index, done, size);
            done += size;
            if ((d_index += size) == d_length)
                d_index = 0, d_frame++;
        }
        return done;
    }

private:
    const int d_length;
    int d_index = 0;
    uint32_t d_frame = 0;
    bool d_pairs = false;
};

} // namespace gr::sbfcast
