// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/error_analysis.h"

#include "front_end/faults.h"

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::ofdm {
namespace {

static_assert(kSyncSigns[0] > 0 && kSyncSigns[1] > 0 && kSyncSigns[2] < 0 && kSyncSigns[3] > 0 &&
              kSyncSigns[4] > 0);

/// Two measurements of one noise power, each over 208 subcarriers, differ by 10%. A fault counts
/// only beyond this ratio.
constexpr float kChance = 1.3f;
/// With no measure of the noise, a channel that outruns its model is given half of the blame.
constexpr float kUnmeasuredFading = 0.5f;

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

void analyse_error(const SyncSymbols* sync, const ChannelEstimator& estimator,
                   const NoiseMap& noise_map, Evidence& evidence)
{
    // A subcarrier of weight w has 1 / w of the usual error.
    const std::vector<float>& weights = noise_map.subcarriers();
    float all = 0;
    for (const float weight : weights)
        all += 1 / weight;
    // Echoes and distortion follow the channel's peaks too, so it takes a tone to blame one.
    if (evidence.tones)
        evidence.narrowband = std::max(evidence.narrowband, 1 - weights.size() / all);
    const bool outruns_model = estimator.degrees_along() == PilotPlan::kAlong;
    if (!sync) {
        evidence.fading = outruns_model ? kUnmeasuredFading : 0;
        return;
    }

    Faults faults;
    faults.error = estimator.noise() * all / weights.size();
    const auto& symbols = *sync;
    faults.noise =
        std::min(half_difference(symbols[1], symbols[4]), half_difference(symbols[1], symbols[2]));
    const float excess = std::max(faults.error - kChance * faults.noise, 0.f);
    if (outruns_model)
        faults.fading = excess;
    else if (half_difference(symbols[1], symbols[3]) > kChance * faults.noise)
        faults.echo = excess;
    else
        faults.distortion = excess;
    share_out(faults, evidence);
}

} // namespace gr::sbfcast::dsp::ofdm
