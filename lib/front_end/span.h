// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <vector>

namespace gr::sbfcast::dsp {

/// Buffers of a frame's samples reserve this many, which is more than any frame of rate control's
/// has. One that moved whenever a longer frame came would leave a hole in the heap each time.
constexpr int kFrameRoom = 200'000;

/// The samples or symbols from `start` up to, but not including, `end`.
struct Span {
    int start, end;
    int length() const { return end - start; }
};

/// How much of `span` lies within `others`, which do not overlap each other.
inline int overlap(Span span, const std::vector<Span>& others)
{
    int count = 0;
    for (const Span& other : others)
        count += std::max(0, std::min(other.end, span.end) - std::max(other.start, span.start));
    return count;
}

/// Puts spans in order, and joins those that touch.
inline void merge(std::vector<Span>& spans)
{
    std::sort(spans.begin(), spans.end(), [](Span a, Span b) { return a.start < b.start; });
    size_t kept = 0;
    for (const Span& span : spans) {
        if (kept && span.start <= spans[kept - 1].end)
            spans[kept - 1].end = std::max(spans[kept - 1].end, span.end);
        else
            spans[kept++] = span;
    }
    spans.resize(kept);
}

/// The value that this share of `values` lies below. Their order changes.
inline float quantile(float* values, int count, float share)
{
    float* at = values + std::min(int(share * count), count - 1);
    std::nth_element(values, at, values + count);
    return *at;
}

inline float median(std::vector<float> values)
{
    return quantile(values.data(), values.size(), 0.5f);
}

} // namespace gr::sbfcast::dsp
