// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/sample_store.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp {

SampleStore::SampleStore(int lead, int room)
    : d_samples(std::max(lead, room)), d_first(-lead), d_size(lead)
{
}

cf* SampleStore::make_room(int count, int64_t oldest_needed)
{
    const auto is_full = [&] { return d_size + count > int(d_samples.size()); };
    if (is_full() && oldest_needed > d_first) {
        const int stale = std::min<int64_t>(oldest_needed - d_first, d_size);
        d_size -= stale;
        d_first += stale;
        std::copy_n(d_samples.begin() + stale, d_size, d_samples.begin());
    }
    if (is_full())
        d_samples.resize(2 * (d_size + count));
    d_size += count;
    return d_samples.data() + d_size - count;
}

void SampleStore::push(const cf* samples, int count, int64_t oldest_needed)
{
    if (count && d_end) {
        d_size = *d_end - d_first;
        d_end.reset();
    }
    copy_finite(samples, count, make_room(count, oldest_needed));
}

void SampleStore::finish(int padding, int64_t oldest_needed)
{
    if (d_end)
        return;
    d_end = stored();
    std::fill_n(make_room(padding, oldest_needed), padding, 0);
}

} // namespace gr::sbfcast::dsp
