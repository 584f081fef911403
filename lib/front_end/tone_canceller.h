// SPDX-License-Identifier: GPL-3.0-or-later
// Takes one tone out of a span of samples, by estimating its envelope and subtracting it.
//
// The samples are turned down by the tone's frequency and averaged over blocks, which gives
//     z[b] = envelope[b] + noise,
// where the noise is mostly the wanted signal. Averaging z over n symbols takes 1 / n of that
// signal away with the tone, so the average is as long as the tone allows: thousands of symbols
// where it is steady, and a few dozen where it wanders, starts, or steps with an AGC.
#pragma once

#include "front_end/span.h"
#include "front_end/tone_kernels.h"
#include "simd/fft.h"

#include <optional>

namespace gr::sbfcast::dsp {

struct Tone {
    /// In turns a sample.
    double frequency = 0;
    /// What has been subtracted so far, for each block.
    std::vector<cf> envelope;
    /// The mean power of that, and of the noise in it.
    float power = 0, residue = 0;
    /// What the longest average would leave.
    float least_residue = 0;
};

class ToneCanceller {
public:
    /// Sets the span. Blocks that touch a burst are left out of the averages. There must be room
    /// to round `count` up to whole blocks.
    void prepare(cf* samples, int count, const std::vector<Span>& bursts);

    /// A first, rough cancellation, which other tones and unknown bursts cannot mislead. False,
    /// with the samples unchanged, if no tone is there.
    bool start(Tone& tone);

    /// The same again, now that its neighbours are gone.
    void restart(Tone& tone);

    /// Estimates the envelope anew, from the samples as they are now.
    void refine(Tone& tone);

    /// Puts the tone back into the samples.
    void restore(Tone& tone);

    /// If a refined tone's envelope beats, it is two that the finder could not tell apart. Then
    /// `other` becomes the second, and true is returned.
    bool split(Tone& tone, Tone& other);

private:
    /// The frequencies of the envelope's two lines, if it has two that matter.
    std::optional<std::pair<double, double>> two_lines(const Tone& tone);
    void measure(const Tone& tone);
    void straighten();
    /// Nothing, unless it is over `least`.
    std::optional<float> block_noise(int first, int end, int most_differences, float least);
    /// Sets d_noises, and returns their usual value. Only a choice of reach needs the local ones.
    float map_noise(bool is_local);
    /// Averages over 2 reach + 1 blocks, for the longest reach that fits.
    void smooth(int shortest_reach, int longest_reach, Tone& tone);
    void subtract(Tone& tone);
    /// All four in turn.
    void estimate(Tone& tone, int shortest_reach, int longest_reach);

    cf* d_samples = nullptr;
    int d_blocks = 0;
    cf d_carrier[kToneBlock];
    /// For each block: whether it counts; z; the turn taken out of z; the carrier's phase.
    std::vector<float> d_usable;
    std::vector<cf> d_measured, d_turns, d_phases;
    std::vector<cf> d_envelope, d_groups, d_values, d_slopes;
    /// Running sums of z's parts and of d_usable, padded by the longest reach.
    std::vector<float> d_sums_i, d_sums_q, d_counts;
    Fft d_fft{1024};
    /// The variance of z in each stretch of blocks.
    std::vector<float> d_noises;
};

} // namespace gr::sbfcast::dsp
