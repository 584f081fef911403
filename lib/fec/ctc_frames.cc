// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/ctc_frames.h"
#include "fec/ctc_code.h"

#include <algorithm>
#include <limits>

namespace gr::sbfcast::dsp {

/// Words start at multiples of this, where the coded length is whole at every rate.
constexpr int GRAIN = 6;
/// A frame has words of at most three lengths.
constexpr size_t SHORTENINGS_KEPT = 32;

CtcShortening::CtcShortening(int bits, CtcRate rate)
{
    const auto sizes = ctc_block_sizes();
    block_bits = *std::lower_bound(sizes.begin(), sizes.end(), bits);
    std::vector<bool> carries(block_bits);
    for (int i = 0; i < bits; i++) {
        info.push_back(i * block_bits / bits);
        carries[info.back()] = true;
    }
    const ctc::Code code(block_bits, 3 * block_bits);
    for (int i = 0; i < 3 * block_bits; i++) {
        const auto [stream, index] = code.order[i];
        const bool zero = stream <= ctc::B && !carries[2 * index + (stream == ctc::B)];
        (zero ? omitted : sent).push_back(i);
    }
    sent.resize(rate.coded_length(bits));
}

int CtcFraming::word_start(int word, int frame_bits) const
{
    const int64_t grains = (frame_bits + GRAIN - 1) / GRAIN;
    return std::min<int64_t>(frame_bits, word * grains / words(frame_bits) * GRAIN);
}

const CtcShortening& CtcFraming::shortening(int bits)
{
    if (d_shortenings.size() > SHORTENINGS_KEPT)
        d_shortenings.clear();
    return d_shortenings.try_emplace(bits, bits, d_rate).first->second;
}

CtcFrameEncoder::CtcFrameEncoder(int info_bits, CtcRate rate)
    : CtcFraming(info_bits, rate), d_whole(info_bits, rate.coded_length(info_bits)),
      d_coded(3 * info_bits)
{
}

void CtcFrameEncoder::encode(const uint8_t* bits, int frame_bits, uint8_t* coded)
{
    for (int word = 0; word < words(frame_bits); word++) {
        const int start = word_start(word, frame_bits);
        const int length = word_start(word + 1, frame_bits) - start;
        const uint8_t* in = bits + start;
        uint8_t* out = coded + d_rate.coded_length(start);
        if (length == d_info_bits) {
            d_whole.encode(in, out);
            continue;
        }
        const auto& [size, info, sent, omitted] = shortening(length);
        CtcEncoder& block = d_blocks.try_emplace(size, size, 3 * size).first->second;
        d_bits.assign(size, 0);
        for (int position : info)
            d_bits[position] = *in++;
        block.encode(d_bits.data(), d_coded.data());
        for (int position : sent)
            *out++ = d_coded[position];
    }
}

CtcFrameDecoder::CtcFrameDecoder(int info_bits, CtcRate rate, int iterations, bool early_stop)
    : CtcFraming(info_bits, rate), d_iterations(iterations), d_early_stop(early_stop),
      d_whole(info_bits, rate.coded_length(info_bits), iterations, early_stop), d_bits(info_bits)
{
}

float CtcFrameDecoder::decode(const float* llrs, int frame_bits, uint8_t* bits)
{
    float iterations = 0;
    for (int word = 0; word < words(frame_bits); word++) {
        const int start = word_start(word, frame_bits);
        const int length = word_start(word + 1, frame_bits) - start;
        const float* in = llrs + d_rate.coded_length(start);
        uint8_t* out = bits + start;
        if (length == d_info_bits) {
            d_whole.decode(in, out);
            iterations += d_whole.iterations_used();
            continue;
        }
        const auto& [size, info, sent, omitted] = shortening(length);
        CtcDecoder& block =
            d_blocks.try_emplace(size, size, 3 * size, d_iterations, d_early_stop).first->second;
        d_llrs.assign(3 * size, 0);
        for (int position : omitted)
            d_llrs[position] = -std::numeric_limits<float>::infinity();
        for (int position : sent)
            d_llrs[position] = *in++;
        block.decode(d_llrs.data(), d_bits.data());
        iterations += block.iterations_used();
        for (int position : info)
            *out++ = d_bits[position];
    }
    return iterations / std::max(1, words(frame_bits));
}

} // namespace gr::sbfcast::dsp
