// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/packet_codec.h"

#include "fec/bits.h"

#include <boost/endian/conversion.hpp>
#include <gnuradio/fec/cc_decoder.h>
#include <gnuradio/fec/cc_encoder.h>

#include <algorithm>
#include <cmath>

namespace gr::sbfcast {
using namespace dsp;
namespace endian = boost::endian;

namespace {

constexpr int kPayloadStart = 6;
constexpr int kLastFlag = 0x8000;
/// A receiver that predates this flag sees a length beyond kMaxPayload, and drops the packet.
constexpr int kRepairFlag = 0x4000;
constexpr int kIterations = 10;

const std::vector<int> kPolynomials = {109, 79};
constexpr int kConvolutionalBits = kCodes[kConvolutional].coded_bits;

/// Neighbouring coded bits would share a symbol's fade, so they are sent 42 apart.
constexpr int interleaved(int index) { return index % 46 * 42 + index / 46; }
static_assert(46 * 42 == kConvolutionalBits);

/// Flipping B in every second couple changes none of the turbo code's parity bits. So each codeword
/// has a twin, which differs from it only in one run of 240 coded bits. If a burst takes that run,
/// the two are equally likely at any SNR, and only the CRC can choose.
constexpr int kTwinStart = kCodewordBits / 2;
constexpr int kTwinEnd = kTwinStart + kCodewordBits / 4;
constexpr uint8_t kTwinMask = 0x44;
/// The decoder rounds LLRs under about this share of the mean to nothing.
constexpr float kErased = 0.15f;
/// Each doubles the chance that a wrong packet passes its CRC.
constexpr int kMostInDoubt = 4;

/// The mean size of a codeword's LLRs if its twin's run is erased, and otherwise 0.
float size_if_in_doubt(const float* llrs, int width)
{
    constexpr int kStride = 37;
    float mean = 0;
    for (int i = 0; i < width; i += kStride)
        mean += std::abs(llrs[i]) * kStride / width;
    const auto is_erased = [&](float llr) { return std::abs(llr) < kErased * mean; };
    return std::all_of(llrs + kTwinStart, llrs + kTwinEnd, is_erased) ? mean : 0;
}

/// The CRC covers the packet's place, so that no payload can pass for a packet of its own.
uint32_t packet_crc(const PayloadFormat& format, int codeword, const uint8_t* packet, int size)
{
    return crc32(format.frame << 12 | codeword, packet, kPayloadStart + size);
}

} // namespace

void PacketEncoder::append(const Packet& packet, PayloadFormat& format)
{
    const int codewords = codewords_for(packet.size);
    d_bytes.resize((format.length + codewords) * kCodewordBytes);
    uint8_t* bytes = &d_bytes[format.length * kCodewordBytes];
    std::fill_n(bytes, codewords * kCodewordBytes, 0);
    endian::store_big_u32(bytes, packet.sequence);
    const int flags = (packet.last ? kLastFlag : 0) | (packet.repair ? kRepairFlag : 0);
    endian::store_big_u16(bytes + 4, packet.size | flags);
    std::copy_n(packet.payload, packet.size, bytes + kPayloadStart);
    endian::store_big_u32(bytes + kPayloadStart + packet.size,
                          packet_crc(format, format.length, bytes, packet.size));
    format.length += codewords;
}

void PacketEncoder::encode(const PayloadFormat& format, std::vector<uint8_t>& bits)
{
    d_info.resize(format.length * kCodewordBits);
    unpack(d_bytes.data(), format.length * kCodewordBytes, d_info.data());
    bits.resize(format.coded_bits());
    if (format.code == kConvolutional) {
        for (int i = 0; i < format.length; i++)
            encode_convolutional(&d_info[i * kCodewordBits], &bits[i * kConvolutionalBits]);
        return;
    }
    if (!d_turbo[format.code])
        d_turbo[format.code].emplace(kCodewordBits, kCodes[format.code].coded_bits);
    d_turbo[format.code]->encode(d_info.data(), bits.data(), format.length);
}

void PacketEncoder::encode_convolutional(uint8_t* info, uint8_t* coded)
{
    if (!d_convolutional)
        d_convolutional =
            fec::code::cc_encoder::make(kCodewordBits, 7, 2, kPolynomials, 0, CC_TERMINATED);
    uint8_t plain[kConvolutionalBits];
    d_convolutional->generic_work(info, plain);
    for (int i = 0; i < kConvolutionalBits; i++)
        coded[interleaved(i)] = plain[i];
}

void PacketDecoder::decode_convolutional(const float* llrs, uint8_t* info)
{
    if (!d_convolutional)
        d_convolutional =
            fec::code::cc_decoder::make(kCodewordBits, 7, 2, kPolynomials, 0, 0, CC_TERMINATED);
    // The stock decoder takes bytes about 128. A mean size of 48 balances clipping and rounding.
    float total = 1e-30f;
    for (int i = 0; i < kConvolutionalBits; i++)
        total += std::abs(llrs[i]);
    const float scale = 48 * kConvolutionalBits / total;
    uint8_t soft[kConvolutionalBits];
    for (int i = 0; i < kConvolutionalBits; i++)
        soft[i] = std::fmin(std::fmax(128 + scale * llrs[interleaved(i)], 0.f), 255.f);
    d_convolutional->generic_work(soft, info);
}

void PacketDecoder::decode_turbo(const PayloadFormat& format, const float* llrs)
{
    const int width = kCodes[format.code].coded_bits;
    auto& decoder = d_turbo[format.code];
    if (!decoder)
        decoder.emplace(kCodewordBits, width, kIterations, true);
    decoder->decode(llrs, d_bits.data(), format.length);
    for (int i = 0; i < format.length; i++, llrs += width) {
        const float size = size_if_in_doubt(llrs, width);
        if (!size)
            continue;
        // One bit, fixed at will, makes the decoder settle on one of the twins.
        std::vector<float> pinned(llrs, llrs + width);
        std::fill(&pinned[kTwinStart], &pinned[kTwinEnd], 0);
        pinned[kTwinStart] = 3 * size;
        decoder->decode(pinned.data(), &d_bits[i * kCodewordBits], 1);
        d_in_doubt.push_back(i);
    }
}

int PacketDecoder::take_packet(const PayloadFormat& format, int first)
{
    const uint8_t* bytes = &d_bytes[first * kCodewordBytes];
    const int field = endian::load_big_u16(bytes + 4);
    const int size = field & ~(kLastFlag | kRepairFlag);
    if (size > kMaxPayload || first + codewords_for(size) > format.length ||
        endian::load_big_u32(bytes + kPayloadStart + size) !=
            packet_crc(format, first, bytes, size))
        return 0;
    d_packets.push_back({endian::load_big_u32(bytes), bool(field & kLastFlag),
                         bytes + kPayloadStart, size, bool(field & kRepairFlag)});
    return codewords_for(size);
}

int PacketDecoder::take_twin_packet(const PayloadFormat& format, int first)
{
    const auto from = std::lower_bound(d_in_doubt.begin(), d_in_doubt.end(), first);
    const auto to = std::lower_bound(from, d_in_doubt.end(), first + codewords_for(kMaxPayload));
    const int count = std::min<int>(to - from, kMostInDoubt);
    // In the order of a Gray code, so that each way differs from the last in one codeword.
    for (int way = 1; way < 1 << count; way++) {
        uint8_t* bytes = &d_bytes[from[__builtin_ctz(way)] * kCodewordBytes];
        for (int i = 0; i < kCodewordBytes; i++)
            bytes[i] ^= kTwinMask;
        if (const int taken = take_packet(format, first))
            return taken;
    }
    return 0;
}

const std::vector<Packet>& PacketDecoder::decode(const PayloadFormat& format, const float* llrs)
{
    const int codewords = format.length, width = kCodes[format.code].coded_bits;
    d_bits.resize(codewords * kCodewordBits);
    d_bytes.resize(codewords * kCodewordBytes);
    d_in_doubt.clear();
    if (format.code == kConvolutional) {
        for (int i = 0; i < codewords; i++)
            decode_convolutional(llrs + i * width, &d_bits[i * kCodewordBits]);
    } else {
        decode_turbo(format, llrs);
    }
    pack(d_bits.data(), d_bytes.size(), d_bytes.data());

    d_packets.clear();
    for (int i = 0; i < codewords;) {
        const int taken = take_packet(format, i);
        i += taken ? taken : std::max(take_twin_packet(format, i), 1);
    }
    return d_packets;
}

} // namespace gr::sbfcast
