// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/detector.h"

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// A preamble at -7 dB scores 0.16, and the score of noise has an RMS of 0.03. So noise passes
/// about once in 1e5 samples, and the preamble's reader turns that down in microseconds.
constexpr float kThreshold = 0.08f;
constexpr float kSure = 0.2f;

/// Rounding leaves a block of pure DC about this share of its energy as variance.
constexpr double kRounding = 1e-5;

double variance(const BlockSums& block)
{
    return (1 + kRounding) * block.energy - std::norm(cd(block.sum)) / kBlock;
}

cf coefficient(const BlockSums& now, const BlockSums& earlier)
{
    const cd covariance =
        cd(now.product) - cd(now.sum) * std::conj(cd(earlier.sum)) / double(kBlock);
    const double variances = variance(now) * variance(earlier);
    return variances > 0 ? cf(covariance / std::sqrt(variances)) : 0;
}

} // namespace

std::optional<Candidate> Detector::push(const cf* block)
{
    d_blocks.push(block_sums(block, block - kStandard.length()));
    d_coefficients.push(coefficient(d_blocks[0], d_blocks[kPerSymbol]));
    cf symbol_sum = 0;
    for (int age = 0; age < kPerSymbol; age++)
        symbol_sum += d_coefficients[age];
    d_symbol_sums.push(symbol_sum);

    // The score of a preamble whose last sync symbol ends with this block.
    constexpr int kPairs = kSyncSymbols - 1;
    cf score = 0;
    for (int t = 1; t < kSyncSymbols; t++)
        score += kSyncSigns[t] * kSyncSigns[t - 1] * d_symbol_sums[(kPairs - t) * kPerSymbol];
    d_scores.push(score / float(kPairs * kPerSymbol));

    // The score has lesser peaks up to three symbols from the true one.
    constexpr int kReach = (kPairs - 1) * kPerSymbol;
    const float peak = std::norm(d_scores[kReach]);
    if (!(peak > kThreshold * kThreshold))
        return std::nullopt;
    for (int age = 0; age <= 2 * kReach; age++)
        if (std::norm(d_scores[age]) > peak)
            return std::nullopt;
    const double between =
        peak_offset(std::norm(d_scores[kReach - 1]), peak, std::norm(d_scores[kReach + 1]));
    return Candidate{int(kBlock * (kReach + between)) + kSyncSymbols * kStandard.length(),
                     std::arg(d_scores[kReach]) / (2 * kPi), peak > kSure * kSure};
}

} // namespace gr::sbfcast::dsp::ofdm
