// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/pattern.h"

#include <random>

namespace gr::sbfcast {
using namespace dsp;

/// An experiment has fewer than this many visits open. See apps/experiment/visits.py.
constexpr size_t kHeldDesigns = 32;

void PatternErrors::add(const PatternErrors& other)
{
    frames += other.frames;
    bits += other.bits;
    bit_errors += other.bit_errors;
    bit_squares += other.bit_squares;
    codewords += other.codewords;
    codeword_errors += other.codeword_errors;
    codeword_squares += other.codeword_squares;
    raw_bits += other.raw_bits;
    raw_bit_errors += other.raw_bit_errors;
    snr += other.snr;
}

void Pattern::encode(const PayloadFormat& format, uint32_t design_id, std::vector<uint8_t>& coded)
{
    // The C++ standard fixes this generator's output. With the design in its seed, a frame whose
    // header was only guessed cannot pass for one of the design before it.
    std::mt19937_64 generator(uint64_t(design_id) << 32 | format.frame);
    static_assert(kCodewordBits % 64 == 0);
    d_sent.resize(format.length * kCodewordBits);
    for (size_t first = 0; first < d_sent.size(); first += 64) {
        const uint64_t word = generator();
        for (int bit = 0; bit < 64; bit++)
            d_sent[first + bit] = word >> bit & 1;
    }
    coded.resize(format.coded_bits());
    d_codecs.of(format).encode(format, format.codewords(), d_sent.data(), coded.data());
}

PatternErrors Pattern::check(const PayloadFormat& format, uint32_t design_id, const float* llrs)
{
    encode(format, design_id, d_coded);
    d_decoded.resize(d_sent.size());
    d_codecs.of(format).decode(format, llrs, d_decoded.data());

    PatternErrors errors;
    errors.frames = 1;
    errors.raw_bits = d_coded.size();
    for (size_t i = 0; i < d_coded.size(); i++)
        errors.raw_bit_errors += (llrs[i] > 0) != d_coded[i];
    errors.codewords = format.codewords();
    for (int word = 0; word < errors.codewords; word++) {
        const long end = errors.bits + 8 * format.word_bytes(word);
        int wrong = 0;
        for (long i = errors.bits; i < end; i++)
            wrong += d_sent[i] != d_decoded[i];
        errors.bits = end;
        errors.bit_errors += wrong;
        errors.codeword_errors += wrong > 0;
    }
    errors.bit_squares = errors.bit_errors * errors.bit_errors;
    errors.codeword_squares = errors.codeword_errors * errors.codeword_errors;
    return errors;
}

void PatternLog::add(uint32_t frame, uint32_t design_id, const PatternErrors& errors)
{
    // A number that goes back is a transmitter that has started again.
    const uint32_t gap = (frame - d_next.value_or(frame)) % kFrameNumbers;
    missed += gap < kFrameNumbers / 2 ? gap : 0;
    d_next = frame + errors.frames;
    if (!errors.frames)
        return;
    total.add(errors);
    if (by_design.empty() || by_design.back().first != design_id)
        by_design.emplace_back(design_id, PatternErrors{});
    if (by_design.size() > kHeldDesigns)
        by_design.pop_front();
    by_design.back().second.add(errors);
}

} // namespace gr::sbfcast
