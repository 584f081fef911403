// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/codec.h"

#include "fec/ctc.h"
#include "fec/ldpc.h"

#include <gnuradio/fec/cc_decoder.h>
#include <gnuradio/fec/cc_encoder.h>

#include <algorithm>
#include <cmath>

namespace gr::sbfcast::dsp {
namespace {

class TurboCodec : public Codec {
public:
    void encode(const PayloadFormat& format, int words, const uint8_t* bits,
                uint8_t* coded) override
    {
        const int width = format.word_width(0);
        auto& encoder = d_encoders.try_emplace(width, kCodewordBits, width).first->second;
        encoder.encode(bits, coded, words);
    }

    Twins decode(const PayloadFormat& format, const float* llrs, uint8_t* bits) override
    {
        const int width = format.word_width(0);
        auto& decoder =
            d_decoders.try_emplace(width, kCodewordBits, width, kIterations, true).first->second;
        decoder.decode(llrs, bits, format.length);
        Twins twins{{}, kTwinMask};
        for (int i = 0; i < format.length; i++, llrs += width) {
            const float size = size_if_in_doubt(llrs, width);
            if (!size)
                continue;
            // One bit, fixed at will, makes the decoder settle on one of the twins.
            std::vector<float> pinned(llrs, llrs + width);
            std::fill(&pinned[kTwinStart], &pinned[kTwinEnd], 0);
            pinned[kTwinStart] = 3 * size;
            decoder.decode(pinned.data(), bits + i * kCodewordBits, 1);
            twins.codewords.push_back(i);
        }
        return twins;
    }

private:
    static constexpr int kIterations = 10;
    /// Flipping B in every second couple changes none of the parity bits. So each codeword has a
    /// twin, which differs from it only in one run of 240 coded bits. If a burst takes that run,
    /// the two are equally likely at any SNR.
    static constexpr int kTwinStart = kCodewordBits / 2;
    static constexpr int kTwinEnd = kTwinStart + kCodewordBits / 4;
    static constexpr uint8_t kTwinMask = 0x44;
    /// The decoder rounds LLRs under about this share of the mean to nothing.
    static constexpr float kErased = 0.15f;

    /// The mean size of a codeword's LLRs if its twin's run is erased, and otherwise 0.
    static float size_if_in_doubt(const float* llrs, int width)
    {
        constexpr int kStride = 37;
        float mean = 0;
        for (int i = 0; i < width; i += kStride)
            mean += std::abs(llrs[i]) * kStride / width;
        const auto is_erased = [&](float llr) { return std::abs(llr) < kErased * mean; };
        return std::all_of(llrs + kTwinStart, llrs + kTwinEnd, is_erased) ? mean : 0;
    }

    std::map<int, CtcEncoder> d_encoders;
    std::map<int, CtcDecoder> d_decoders;
};

/// gr-fec's terminated code of constraint length 7.
class ConvolutionalCodec : public Codec {
public:
    void encode(const PayloadFormat&, int words, const uint8_t* bits, uint8_t* coded) override
    {
        for (int word = 0; word < words; word++, bits += kCodewordBits, coded += kWidth) {
            uint8_t plain[kWidth];
            d_encoder->generic_work(const_cast<uint8_t*>(bits), plain);
            for (int i = 0; i < kWidth; i++)
                coded[interleaved(i)] = plain[i];
        }
    }

    Twins decode(const PayloadFormat& format, const float* llrs, uint8_t* bits) override
    {
        for (int word = 0; word < format.length; word++, llrs += kWidth, bits += kCodewordBits) {
            // The stock decoder takes bytes about 128. A mean size of 48 balances clipping and
            // rounding.
            float total = 1e-30f;
            for (int i = 0; i < kWidth; i++)
                total += std::abs(llrs[i]);
            const float scale = 48 * kWidth / total;
            uint8_t soft[kWidth];
            for (int i = 0; i < kWidth; i++)
                soft[i] = std::fmin(std::fmax(128 + scale * llrs[interleaved(i)], 0.f), 255.f);
            d_decoder->generic_work(soft, bits);
        }
        return {};
    }

private:
    /// Neighbouring coded bits would share a symbol's fade, so they are sent 42 apart.
    static constexpr int interleaved(int index) { return index % 46 * 42 + index / 46; }
    static constexpr int kWidth = 46 * 42;

    const fec::generic_encoder::sptr d_encoder =
        fec::code::cc_encoder::make(kCodewordBits, 7, 2, {109, 79}, 0, CC_TERMINATED);
    const fec::generic_decoder::sptr d_decoder =
        fec::code::cc_decoder::make(kCodewordBits, 7, 2, {109, 79}, 0, 0, CC_TERMINATED);
};

class LdpcCodec : public Codec {
public:
    void encode(const PayloadFormat& format, int words, const uint8_t* bits,
                uint8_t* coded) override
    {
        for (int word = 0; word < words; word++) {
            const LdpcShape shape = shape_of(format, word);
            d_encoder.encode(shape, bits, coded);
            bits += shape.info_bits;
            coded += shape.coded_bits;
        }
    }

    Twins decode(const PayloadFormat& format, const float* llrs, uint8_t* bits) override
    {
        for (int word = 0; word < format.codewords(); word++) {
            const LdpcShape shape = shape_of(format, word);
            d_decoder.decode(shape, llrs, bits);
            llrs += shape.coded_bits;
            bits += shape.info_bits;
        }
        return {};
    }

private:
    static LdpcShape shape_of(const PayloadFormat& format, int word)
    {
        return {8 * format.word_bytes(word), format.word_width(word), format.bits_per_symbol()};
    }

    LdpcEncoder d_encoder;
    LdpcDecoder d_decoder{kLdpcIterations, true};
};

std::unique_ptr<Codec> make_codec(Family family)
{
    switch (family) {
    case Family::turbo:
        return std::make_unique<TurboCodec>();
    case Family::convolutional:
        return std::make_unique<ConvolutionalCodec>();
    case Family::ldpc:
        return std::make_unique<LdpcCodec>();
    case Family::external:
        break;
    }
    throw std::logic_error("an external code has no codec here");
}

} // namespace

Codec& Codecs::of(const PayloadFormat& format)
{
    const Family family = kCodes[format.code].family;
    auto& codec = d_codecs[family];
    if (!codec)
        codec = make_codec(family);
    return *codec;
}

} // namespace gr::sbfcast::dsp
