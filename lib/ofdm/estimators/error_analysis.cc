// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/error_analysis.h"

#include "front_end/faults.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

static_assert(kSyncSigns[0] > 0 && kSyncSigns[1] > 0 && kSyncSigns[2] < 0 && kSyncSigns[3] > 0 &&
              kSyncSigns[4] > 0);

/// Two measurements of one noise power, each over 208 subcarriers, differ by 10%. A fault counts
/// only beyond this ratio.
constexpr float kChance = 1.3f;
/// With no measure of the noise, a channel that outruns its model is given half of the blame.
constexpr float kUnmeasuredFading = 0.5f;
/// Phase noise leaks a sixth of what its walk gains in a window, and this much of that stays.
constexpr float kLeakageLeft = 0.4f;

/// The lags at which far echoes are sought, and the samples that each takes. Those leave a
/// correlation coefficient of 0.017 by chance, so a peak counts from 5 times that: an echo at -21
/// dB.
constexpr int kNearestEcho = 200, kFarthestEcho = 1200, kEchoSamples = 4096;
constexpr float kLeastEcho = 0.085f;

/// Half the mean power of a - b, once their common phase is taken out.
float half_difference(const SyncSymbols::value_type& a, const SyncSymbols::value_type& b)
{
    cd product = 0;
    double power = 0;
    for (int u = 0; u < kPreambleWidth; u++) {
        product += cd(a[u]) * std::conj(cd(b[u]));
        power += std::norm(cd(a[u])) + std::norm(cd(b[u]));
    }
    return (power / 2 - std::abs(product)) / kPreambleWidth;
}

} // namespace

float far_echo(const Analyser& analyser, Span body, const Numerology& numerology)
{
    std::vector<cf> samples(kEchoSamples + kFarthestEcho);
    if (body.length() < int(samples.size()))
        return 0;
    analyser.copy_corrected(body.start, samples.size(), samples.data());
    const auto correlation = [&](int lag) {
        cf sum;
        volk_32fc_x2_conjugate_dot_prod_32fc(&sum, &samples[lag], samples.data(), kEchoSamples);
        return std::abs(sum);
    };
    float peak = 0;
    for (int lag = std::max(kNearestEcho, numerology.prefix); lag < kFarthestEcho; lag++)
        // The prefixes themselves recur one FFT later.
        if (std::abs(lag - numerology.fft_size) > kStandard.prefix)
            peak = std::max(peak, correlation(lag));
    // Two paths with the shares p and 1 - p give the coefficient sqrt(p (1 - p)).
    const float coefficient = peak / correlation(0);
    if (!(coefficient > kLeastEcho))
        return 0;
    return 0.5f - std::sqrt(std::max(0.25f - coefficient * coefficient, 0.f));
}

void analyse_error(const SyncSymbols* sync, const BodyEstimator& estimator, EchoSigns echoes,
                   Evidence& evidence)
{
    // A subcarrier of weight w has 1 / w of the usual error.
    const std::vector<float>& weights = estimator.noise_map().subcarriers();
    float all = 0;
    for (const float weight : weights)
        all += 1 / weight;
    // Echoes and distortion follow the channel's peaks too, so it takes a tone to blame one.
    if (evidence.tones)
        evidence.narrowband = std::max(evidence.narrowband, 1 - weights.size() / all);

    Faults faults;
    faults.error = estimator.noise() * all / weights.size();
    const float power = estimator.power() + faults.error;
    const bool outruns_model = estimator.channel().degrees_along() == PilotPlan::kAlong;
    if (sync) {
        const auto& symbols = *sync;
        faults.noise = std::min(half_difference(symbols[1], symbols[4]),
                                half_difference(symbols[1], symbols[2]));
        const float excess = std::max(faults.error - kChance * faults.noise, 0.f);
        if (half_difference(symbols[1], symbols[3]) > kChance * faults.noise &&
            echoes.unrepeated * power > excess / 2 && !outruns_model)
            faults.echo = excess;
        else
            (outruns_model ? faults.fading : faults.distortion) = excess;
        share_out(faults, evidence);
    } else if (outruns_model) {
        evidence.fading = kUnmeasuredFading;
    }

    // These two spoil the sync symbols as they do the body, and so have passed for noise.
    const Numerology& numerology = estimator.plan().numerology();
    const float walk =
        estimator.phase().step_variance() * numerology.fft_size / numerology.length();
    evidence.fading =
        std::max(evidence.fading, std::min(kLeakageLeft * walk / 6 * power / faults.error, 1.f));
    if (const float far = std::min(echoes.far * power / faults.error, 1.f); far > evidence.echo) {
        evidence.echo = far;
        evidence.fading = std::min(evidence.fading, 1 - far);
        evidence.distortion = std::min(evidence.distortion, 1 - far);
    }
}

} // namespace gr::sbfcast::dsp::ofdm
