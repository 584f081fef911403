// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/tone_finder.h"

#include "simd/kernels.h"

#include <gnuradio/fft/window.h>
#include <volk/volk.h>

namespace gr::sbfcast::dsp {
namespace {

constexpr int kWindow = ToneFinder::kWindow;

/// Over k windows a bin of noise is Gamma(k). It passes these multiples of its median with a
/// chance of about 1e-7, which the scatter of the measured median raises to about 1e-5.
constexpr float kOverMedian[ToneFinder::kMaxWindows] = {24, 12, 8.5f, 6.8f, 5.8f, 5.2f};
/// The floor is the median of this many bins on each side. A Hann window's line is 4 bins wide.
constexpr int kFloorReach = 24;
/// Lines this far under the mean bin are too weak to matter, even where the band is empty.
constexpr float kLeastOverMean = 3;

} // namespace

ToneFinder::ToneFinder() : d_fft(kWindow), d_bins(kWindow), d_spectrum(kWindow) {}

/// Each window adds a spectrum whose mean is 1, so that one with a burst in it weighs no more.
void ToneFinder::add_window(const cf* samples, cf offset)
{
    static const std::vector<float> hann = fft::window::hann(kWindow);
    const Moments level = moments(samples, kWindow);
    const double power = level.power + std::norm(level.mean - cd(offset));
    if (!(level.power > kSilence))
        return;
    constexpr double kHannPower = 0.375;
    const float scale = 1 / std::sqrt(power * kHannPower * kWindow);
    correct(samples, kWindow, offset, 0, scale, d_fft.output());
    volk_32fc_32f_multiply_32fc(d_fft.input(), d_fft.output(), hann.data(), kWindow);
    d_fft.execute();
    volk_32fc_magnitude_squared_32f(d_bins.data(), d_fft.output(), kWindow);
    volk_32f_x2_add_32f(d_spectrum.data(), d_spectrum.data(), d_bins.data(), kWindow);
}

float ToneFinder::floor_around(int bin)
{
    float near[2 * kFloorReach + 1];
    for (int i = 0; i <= 2 * kFloorReach; i++)
        near[i] = d_spectrum[(bin + i - kFloorReach + kWindow) % kWindow];
    return quantile(near, std::size(near), 0.5f);
}

const std::vector<double>& ToneFinder::find(const cf* samples, int count, cf offset, int windows,
                                            const std::vector<Span>& bursts)
{
    d_frequencies.clear();
    windows = std::min({windows, count / kWindow, kMaxWindows});
    if (windows < 1)
        return d_frequencies;
    std::fill(d_spectrum.begin(), d_spectrum.end(), 0);
    const int spacing = count / windows;
    for (int w = 0; w < windows; w++) {
        const int first = w * spacing + (spacing - kWindow) / 2;
        cf* window = d_fft.input();
        std::copy_n(samples + first, kWindow, window);
        for (const Span& burst : bursts)
            for (int i = std::max(burst.start - first, 0); i < std::min(burst.end - first, kWindow);
                 i++)
                window[i] = 0;
        add_window(window, offset);
    }

    d_peaks.clear();
    const float over_median = kOverMedian[windows - 1];
    const float least = windows * std::max(kLeastOverMean, over_median / 2);
    for (int bin = 0; bin < kWindow; bin++) {
        const float height = d_spectrum[bin];
        if (!(height > least))
            continue;
        const float below = d_spectrum[(bin + kWindow - 1) % kWindow];
        const float above = d_spectrum[(bin + 1) % kWindow];
        if (height < below || height <= above || height < over_median * floor_around(bin))
            continue;
        // A Hann window's line is nearly Gaussian, so its logarithm is a parabola.
        const auto level = [](float power) { return std::log(power + 1e-20f); };
        const double place = bin + peak_offset(level(below), level(height), level(above));
        d_peaks.emplace_back(height, std::remainder(place / kWindow, 1.0));
    }
    std::sort(d_peaks.rbegin(), d_peaks.rend());
    for (const auto& peak : d_peaks)
        d_frequencies.push_back(peak.second);
    return d_frequencies;
}

} // namespace gr::sbfcast::dsp
