// SPDX-License-Identifier: GPL-3.0-or-later
// Measures of a run of LLRs.
#pragma once

#include <cstdint>

namespace gr::sbfcast::dsp {

/// typical_magnitude() needs room for this many more ranks than LLRs.
constexpr int kRankPadding = 32;

/// The info_bits-th largest magnitude. For a word that can just be decoded, that is an LLR of 2 to
/// 3 at any rate and on most channels, since a bit so sure is worth half a bit. Unlike a mean, it
/// is moved neither by a few huge values nor by a long fade. It is kept within the middle half of
/// the finite, non-zero values, for words that are mostly certain or mostly erased.
///
/// `count` is under 32768, and `ranks` is working space.
float typical_magnitude(const float* llrs, int count, int info_bits, int16_t* ranks);

/// So many LLRs give the information to about 0.004 bit.
constexpr int kInformationSample = 20000;

/// The mean mutual information between a coded bit and its LLR L, up to 1 bit. Given the `bits`
/// that were sent, with the sign s = +-1, it is the mean of
///
///     1 - log2(1 + exp(-s L))
///
/// Without them, s is taken to be against L with the probability 1 / (1 + exp |L|). That trusts the
/// LLRs, and max-log ones then read up to 0.05 low. A long run is sampled, evenly.
float mutual_information(const float* llrs, int count, const uint8_t* bits = nullptr);

} // namespace gr::sbfcast::dsp
