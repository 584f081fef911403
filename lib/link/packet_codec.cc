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

/// The CRC covers the packet's place, so that no payload can pass for a packet of its own.
uint32_t packet_crc(const Cargo& cargo, int codeword, const uint8_t* packet, int size)
{
    return crc32(cargo.frame << 12 | codeword, packet, kPayloadStart + size);
}

} // namespace

void PacketEncoder::append(const Packet& packet, Cargo& cargo)
{
    const int codewords = codewords_for(packet.size);
    d_bytes.resize((cargo.length + codewords) * kCodewordBytes);
    uint8_t* bytes = &d_bytes[cargo.length * kCodewordBytes];
    std::fill_n(bytes, codewords * kCodewordBytes, 0);
    endian::store_big_u32(bytes, packet.sequence);
    const int flags = (packet.last ? kLastFlag : 0) | (packet.repair ? kRepairFlag : 0);
    endian::store_big_u16(bytes + 4, packet.size | flags);
    std::copy_n(packet.payload, packet.size, bytes + kPayloadStart);
    endian::store_big_u32(bytes + kPayloadStart + packet.size,
                          packet_crc(cargo, cargo.length, bytes, packet.size));
    cargo.length += codewords;
}

void PacketEncoder::encode(const Cargo& cargo, std::vector<uint8_t>& bits)
{
    d_info.resize(cargo.length * kCodewordBits);
    unpack(d_bytes.data(), cargo.length * kCodewordBytes, d_info.data());
    bits.resize(cargo.coded_bits());
    if (cargo.code == kConvolutional) {
        for (int i = 0; i < cargo.length; i++)
            encode_convolutional(&d_info[i * kCodewordBits], &bits[i * kConvolutionalBits]);
        return;
    }
    if (!d_turbo[cargo.code])
        d_turbo[cargo.code].emplace(kCodewordBits, kCodes[cargo.code].coded_bits);
    d_turbo[cargo.code]->encode(d_info.data(), bits.data(), cargo.length);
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

const std::vector<Packet>& PacketDecoder::decode(const Cargo& cargo, const float* llrs)
{
    const int codewords = cargo.length, width = kCodes[cargo.code].coded_bits;
    d_bits.resize(codewords * kCodewordBits);
    d_bytes.resize(codewords * kCodewordBytes);
    if (cargo.code == kConvolutional) {
        for (int i = 0; i < codewords; i++)
            decode_convolutional(llrs + i * width, &d_bits[i * kCodewordBits]);
    } else {
        if (!d_turbo[cargo.code])
            d_turbo[cargo.code].emplace(kCodewordBits, width, kIterations, true);
        d_turbo[cargo.code]->decode(llrs, d_bits.data(), codewords);
    }
    pack(d_bits.data(), d_bytes.size(), d_bytes.data());

    d_packets.clear();
    for (int i = 0; i < codewords;) {
        const uint8_t* bytes = &d_bytes[i * kCodewordBytes];
        const int field = endian::load_big_u16(bytes + 4);
        const int size = field & ~(kLastFlag | kRepairFlag);
        const bool good =
            size <= kMaxPayload && i + codewords_for(size) <= codewords &&
            endian::load_big_u32(bytes + kPayloadStart + size) == packet_crc(cargo, i, bytes, size);
        if (good)
            d_packets.push_back({endian::load_big_u32(bytes), bool(field & kLastFlag),
                                 bytes + kPayloadStart, size, bool(field & kRepairFlag)});
        i += good ? codewords_for(size) : 1;
    }
    return d_packets;
}

} // namespace gr::sbfcast
