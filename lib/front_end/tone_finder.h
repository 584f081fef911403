// SPDX-License-Identifier: GPL-3.0-or-later
// Finds lines in the spectrum of a span of samples, from a few windows of it (Welch's method).
#pragma once

#include "front_end/span.h"
#include "simd/fft.h"

namespace gr::sbfcast::dsp {

class ToneFinder {
public:
    /// Samples in a window. A line at most 27 dB under a signal that fills half the band is as
    /// high as that signal.
    static constexpr int kWindow = 1024;
    static constexpr int kMaxWindows = 6;

    ToneFinder();

    /// The frequencies in turns a sample, strongest first. Up to `windows` windows are spread
    /// over the span. `offset` is the samples' DC, which is no tone. Now and then one is chance,
    /// so each needs confirming. The bursts count as zeros.
    const std::vector<double>& find(const cf* samples, int count, cf offset, int windows,
                                    const std::vector<Span>& bursts = {});

private:
    void add_window(const cf* samples, cf offset);
    float floor_around(int bin);

    Fft d_fft;
    volk::vector<float> d_bins, d_spectrum;
    std::vector<std::pair<float, double>> d_peaks;
    std::vector<double> d_frequencies;
};

} // namespace gr::sbfcast::dsp
