// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/control_code.h"

#include "fec/bits.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp {
namespace {

/// In standard deviations. Over the 64 words, noise passes with a probability of 6e-8; a
/// sounding frame at -10 dB scores about 10.
constexpr float kSoundingThreshold = 6;

/// A sounding header is one of 64 stretches of the m-sequence. With only 6 bits to carry, it
/// reaches users that the present design does not serve.
int sounding_word(int antennas) { return 4096 + 211 * antennas; }

std::array<uint8_t, 3> check_bytes(const uint8_t* block)
{
    const uint32_t crc = crc32(0, block, kControlBytes);
    return {uint8_t(crc >> 16), uint8_t(crc >> 8), uint8_t(crc)};
}

std::optional<Header> match_sounding(const float* llrs)
{
    static const auto signs = [] {
        std::vector<float> values(sounding_word(kMaxAntennas) + kControlBits, -1);
        scramble(values.data(), values.size(), 0);
        return values;
    }();
    float energy, score;
    volk_32f_x2_dot_prod_32f(&energy, llrs, llrs, kControlBits);
    float best = kSoundingThreshold * std::sqrt(energy);
    std::optional<Header> header;
    for (int antennas = 1; antennas <= kMaxAntennas; antennas++) {
        volk_32f_x2_dot_prod_32f(&score, llrs, &signs[sounding_word(antennas)], kControlBits);
        if (score > best)
            best = score, header = Header::for_sounding(antennas);
    }
    return header;
}

} // namespace

void ControlCode::encode(const ControlBlock& block, cf* symbols)
{
    uint8_t info[kInfoBits], coded[kControlBits];
    unpack(block.data(), kControlBytes, info);
    unpack(check_bytes(block.data()).data(), 3, info + 8 * kControlBytes);
    d_encoder.encode(info, coded);
    for (int i = kCodedBits; i < kControlBits; i++)
        coded[i] = coded[i - kCodedBits];
    scramble(coded, kControlBits, 0);
    map_bits(coded, kQpsk, kControlSymbols, symbols);
}

void ControlCode::encode(const Header& header, cf* symbols)
{
    if (header.sounding)
        map_bits(pn(sounding_word(header.law.rank)), kQpsk, kControlSymbols, symbols);
    else
        encode(header.pack(), symbols);
}

std::optional<ControlBlock> ControlCode::decode(float* llrs)
{
    scramble(llrs, kControlBits, 0);
    for (int i = kControlBits - 1; i >= kCodedBits; i--)
        llrs[i - kCodedBits] += llrs[i];
    uint8_t info[kInfoBits], bytes[kInfoBytes];
    d_decoder.decode(llrs, info);
    pack(info, kInfoBytes, bytes);
    if (!std::equal(bytes + kControlBytes, bytes + kInfoBytes, check_bytes(bytes).begin()))
        return std::nullopt;
    ControlBlock block;
    std::copy_n(bytes, kControlBytes, block.begin());
    return block;
}

std::optional<Header> ControlCode::decode_header(float* llrs)
{
    // Most frames carry data, and decoding their header costs less than trying the 64 words.
    float copy[kControlBits];
    std::copy_n(llrs, kControlBits, copy);
    const auto block = decode(copy);
    return block ? Header::parse(*block) : match_sounding(llrs);
}

} // namespace gr::sbfcast::dsp
