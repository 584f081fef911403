// SPDX-License-Identifier: GPL-3.0-or-later
// The recent samples of a stream, found by their position in it.
#pragma once

#include "simd/types.h"

#include <optional>

namespace gr::sbfcast::dsp {

class SampleStore {
public:
    /// `lead` zeros stand before position 0. The store grows past `room` samples only if it must.
    SampleStore(int lead, int room);

    /// Appends samples, with zero for any that are not finite. Those before `oldest_needed` may
    /// be dropped. If the stream had ended it goes on after all, and the padding goes.
    void push(const cf* samples, int count, int64_t oldest_needed);

    /// Ends the stream, and appends `padding` zeros so that filters can run past its end.
    void finish(int padding, int64_t oldest_needed);

    /// Valid until the next push() or finish().
    const cf* at(int64_t position) const { return &d_samples[position - d_first]; }
    /// The position after the last sample, padding included.
    int64_t stored() const { return d_first + d_size; }
    /// The position after the stream's last sample, once that is known.
    std::optional<int64_t> end() const { return d_end; }

private:
    cf* make_room(int count, int64_t oldest_needed);

    std::vector<cf> d_samples;
    /// The position of d_samples[0].
    int64_t d_first;
    int d_size;
    std::optional<int64_t> d_end;
};

} // namespace gr::sbfcast::dsp
