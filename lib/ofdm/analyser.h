// SPDX-License-Identifier: GPL-3.0-or-later
// Samples to subcarriers: DC, IQ imbalance, the level and the carrier offset, then the FFT.
#pragma once

#include "ofdm/format.h"
#include "simd/fft.h"

namespace gr::sbfcast::dsp::ofdm {

/// Where the FFT's windows lie in a body.
struct Windows {
    /// The most samples by which a window follows the clock.
    static constexpr int kMostWalk = 32;
    /// A symbol of which bursts leave the share k has an SNR of k / (1 - k) at best: here -5 dB.
    static constexpr float kLeastKept = 0.25f;

    Numerology numerology;
    /// The sample at which the body starts on a path of delay 0.
    double start = 0;
    /// The windows are centred on paths of this delay, in samples.
    double delay = 0;
    /// The carrier offset in turns a sample, and the clock offset that the windows follow.
    double frequency = 0, drift = 0;
    /// How far off that frequency may be, if the prefixes have measured it; otherwise 0.
    double frequency_doubt = 0;
    /// For each symbol: the share of its window that arrived, and lies outside bursts.
    std::vector<float> kept;

    bool heard(int t) const { return kept[t] > kLeastKept; }
    /// Where symbol t would start if the clocks agreed, and how much later it does.
    double start_of(int t) const { return start + t * numerology.length(); }
    double walk(int t) const;
};

/// The samples from the preamble's middle, where the timing was measured, to that of symbol t.
inline double elapsed(const Numerology& numerology, double t)
{
    return kPreambleLength / 2 + (t + 0.5) * numerology.length();
}

class Analyser {
public:
    /// What is transformed: the M samples y[n] of a window, (n / M - 1 / 2) y[n], or conj(y[n]).
    enum class Input { plain, ramped, mirrored };

    explicit Analyser(int fft_size);

    /// Measures DC, IQ imbalance and the level on these samples, which later calls then index.
    /// False if they hold no signal.
    bool measure(const cf* samples, int count);

    /// Copies samples without those three. The ones that were blanked stay zero.
    void copy_corrected(int first, int count, cf* out) const;

    /// Writes the subcarriers of the symbol that starts at sample `start`, as a window that began
    /// just after its prefix would see them. The real window lies `late` samples from the best
    /// place for `start`.
    void analyse(const Numerology& numerology, double start, double late, double frequency,
                 cf* subcarriers, Input input = Input::plain);

    /// Of the power of the symbol that was analysed last, the share on its subcarriers.
    float share_within_band();

    /// Writes a body's grid, by symbol and then by subcarrier. It transforms one symbol in `every`,
    /// and only those that were heard. The rest are zero.
    void analyse(const Windows& windows, std::vector<cf>& grid, Input input = Input::plain,
                 int every = 1);

private:
    Fft d_fft;
    volk::vector<cf> d_corrected;
    std::vector<float> d_ramp;
    const cf* d_samples = nullptr;
    cf d_offset, d_image;
    float d_scale = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
