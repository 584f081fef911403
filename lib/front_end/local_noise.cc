// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/local_noise.h"

#include "front_end/sample_kernels.h"
#include "front_end/span.h"

namespace gr::sbfcast::dsp {
namespace {

/// The mean power of 16 noise samples passes this multiple of its expectation once in 1e6 times.
constexpr float kRaised = 2.7f;
/// Wrong decisions hide more of the error the larger it is, up to about this factor.
constexpr float kMostHidden = 8;
/// Blocks that share one idea of the usual error.
constexpr int kBatch = 512;

} // namespace

int follow_noise(const cf* symbols, float* gains, int count, const Modulation& modulation,
                 float noise)
{
    int runs = 0;
    const int blocks = count / kPowerBlock;
    bool in_run = false;
    for (int first = 0; first < blocks; first += kBatch) {
        const int batch = std::min(kBatch, blocks - first);
        float errors[kBatch];
        decision_errors(symbols + first * kPowerBlock, gains + first * kPowerBlock, modulation,
                        batch, errors);
        // Distortion can raise the error of all the data over that of the pilots.
        constexpr int kSampled = 15;
        float some[kSampled];
        for (int i = 0; i < kSampled; i++)
            some[i] = errors[i * batch / kSampled];
        const float usual = std::max(noise, quantile(some, kSampled, 0.25f));

        for (int b = 0; b < batch; b++) {
            const float excess = errors[b] / usual;
            const bool raised = excess > kRaised;
            runs += raised && !in_run;
            in_run = raised;
            if (!raised)
                continue;
            const float factor = excess * std::min(excess / 2, kMostHidden);
            float* gain = gains + (first + b) * kPowerBlock;
            for (int i = 0; i < kPowerBlock; i++)
                gain[i] /= factor;
        }
    }
    return runs;
}

} // namespace gr::sbfcast::dsp
