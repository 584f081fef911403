// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/diagnosis.h"

#include "front_end/span.h"

#include <cmath>

namespace gr::sbfcast::dsp {
namespace {

/// A preamble can be missed for noise only where the data is within about 1 dB of failing.
constexpr float kNarrowMargin = 0.07f;
/// Noise cannot explain a loss where a coded bit carries this much.
constexpr float kAmple = 0.98f;
/// The information is taken from this many runs of LLRs, each so long.
constexpr int kRuns = 15;
constexpr int kRunLength = 384;

/// About a codeword of the shortest kind.
constexpr float kLeastMissing = 0.005f;
/// No mode is safe from bursts that take this share of a frame.
constexpr float kMuchBlanked = 0.15f;
/// Clipping the share p of Gaussian values adds an error of 0.19 p to 0.33 p of their power, for p
/// from 1% to 30%.
constexpr float kClippingError = 0.25f;
/// An amplifier's distortion grows as the cube of its power. So more power stops helping where
/// distortion is a third of the error, and data suffers more of it than pilots do.
constexpr float kMuchDistortion = 0.25f;
/// Any other fault is blamed once it costs 2 dB.
constexpr float kMuchError = 0.37f;

/// -30 dB.
constexpr float kLeastSnr = 1e-3f;
/// A frame number that jumps further belongs to a new transmission.
constexpr uint32_t kLongestGap = 4096;
/// Once two transmitters' frames have overlapped, so many frames are taken to share the air.
constexpr int kSharedFrames = 8;
/// The doubt in a frame's position, in samples, and in its length, as a share.
constexpr double kPositionSlack = 3;
constexpr double kLengthSlack = 1e-4;

/// What a typical coded bit carries, in bits. A bit with the LLR L is wrong with the probability
/// p = 1 / (1 + exp |L|), and carries 1 - H(p).
float information(const Frame& frame)
{
    const int count = frame.llrs.size();
    std::vector<float> informations;
    for (int run = 0; run < kRuns && count >= kRunLength; run++) {
        const float* llrs = &frame.llrs[int64_t(count - kRunLength) * run / (kRuns - 1)];
        float entropy = 0;
        int heard = 0;
        for (int i = 0; i < kRunLength; i++) {
            const float size = std::abs(llrs[i]);
            if (!(size > 0))
                continue;
            const float odds = std::exp(-std::min(size, 30.f));
            entropy += (std::log1p(odds) - std::log(odds) * odds / (1 + odds)) / std::log(2.f);
            heard++;
        }
        if (2 * heard > kRunLength)
            informations.push_back(1 - entropy / heard);
    }
    return informations.empty() ? 0 : median(informations);
}

/// What the code needs of that. With more, the frame's steady error does not explain a loss.
float needed(const Frame& frame)
{
    const Code& code = kCodes[frame.header.code];
    return float(code.numerator) / code.denominator + code.gap;
}

} // namespace

Cause likeliest_cause(const Frame& frame)
{
    const Evidence& seen = frame.evidence;
    if (seen.intruder)
        return kCollision;
    if (seen.missing > kLeastMissing)
        return kLostSamples;

    const float error = frame.evm * frame.evm;
    const float received = (1 + error) * (1 + seen.tone_power);
    if (kClippingError * seen.clipped * received > kMuchDistortion * error)
        return kClipping;

    const float carried = information(frame);
    const bool steady_error_is_small = carried > needed(frame);
    if (seen.blanked > kMuchBlanked || (seen.bursts && steady_error_is_small))
        return kBursts;

    const std::pair<float, Cause> worst = std::max(
        {std::pair(seen.distortion / kMuchDistortion, kCompression),
         std::pair(seen.echo / kMuchError, kEcho), std::pair(seen.fading / kMuchError, kFading),
         std::pair(seen.narrowband / kMuchError, kTone)});
    if (worst.first > 1)
        return worst.second;
    if (steady_error_is_small && seen.outrun)
        return kFading;
    if (steady_error_is_small && seen.gain_steps)
        return kGainSteps;
    if (steady_error_is_small && seen.noisy_runs)
        return kBursts;
    // More power cannot help a frame that had plenty.
    return steady_error_is_small && carried > kAmple ? kUnknown : kNoise;
}

void LossLedger::add(const Frame& frame, int bad, Cause cause)
{
    const Header& header = frame.header;
    const int codewords = header.codewords();
    Heard heard{header.frame, frame.position,        frame.samples, codewords,
                bad,          frame.evidence.bursts, cause,         header.design_id};
    d_codewords[cause] += bad;
    d_failed += bad;
    d_failed_snr_db += bad * 10 * std::log10(std::max(frame.snr, kLeastSnr));
    if (d_last)
        explain_gap(*d_last, heard, frame);
    d_last = heard;
}

void LossLedger::blame(Heard& heard, Cause cause)
{
    d_codewords[heard.cause] -= heard.bad;
    d_codewords[cause] += heard.bad;
    heard.cause = cause;
}

void LossLedger::explain_gap(Heard& last, Heard& next, const Frame& frame)
{
    const auto took_under = [&](double samples) {
        return next.position - last.position < samples * (1 - kLengthSlack) - kPositionSlack;
    };
    // Lost samples make a frame come early, but it is still a later one of the same transmission.
    const uint32_t unheard = (next.number - last.number - 1) % kFrameNumbers;
    if (took_under(last.samples) && (unheard > kLongestGap || next.design_id != last.design_id))
        d_shared = kSharedFrames;
    if (d_shared) {
        d_shared--;
        blame(last, kCollision);
        blame(next, kCollision);
        return;
    }
    if (unheard > kLongestGap)
        return;
    // The frames between are taken to be like the shorter of these two.
    const long lost = long(unheard) * std::min(last.codewords, next.codewords);
    if (took_under(last.samples + unheard * std::min(last.samples, next.samples))) {
        blame(last, last.cause == kCollision ? kCollision : kLostSamples);
        d_codewords[last.cause] += lost;
    } else if (!lost) {
        return;
    } else if (last.bad || next.bad) {
        d_codewords[last.bad > next.bad ? last.cause : next.cause] += lost;
    } else if (last.bursts || next.bursts) {
        d_codewords[kBursts] += lost;
    } else {
        d_codewords[information(frame) < needed(frame) + kNarrowMargin ? kNoise : kNoSignal] +=
            lost;
    }
}

} // namespace gr::sbfcast::dsp
