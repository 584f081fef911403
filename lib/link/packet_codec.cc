// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/packet_codec.h"

#include "fec/bits.h"

#include <boost/endian/conversion.hpp>

#include <algorithm>

namespace gr::sbfcast {
using namespace dsp;
namespace endian = boost::endian;

namespace {

constexpr int kPayloadStart = 6;
constexpr int kLastFlag = 0x8000;
/// A receiver that predates this flag sees a length beyond kMaxPayload, and drops the packet.
constexpr int kRepairFlag = 0x4000;
/// Each codeword that may be its twin doubles the chance that a wrong packet passes its CRC.
constexpr int kMostInDoubt = 4;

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
    if (packet.file_check && has_room_for_check(packet.size))
        FileCheck::store(*packet.file_check, bytes + kPacketOverhead + packet.size);
    format.length += codewords;
}

void PacketEncoder::encode(const PayloadFormat& format, std::vector<uint8_t>& bits)
{
    d_info.resize(format.length * kCodewordBits);
    unpack(d_bytes.data(), format.length * kCodewordBytes, d_info.data());
    bits.resize(format.coded_bits());
    d_codecs.of(format).encode(format, d_info.data(), bits.data());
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
    if (field & kLastFlag && has_room_for_check(size))
        d_packets.back().file_check = FileCheck::load(bytes + kPacketOverhead + size);
    return codewords_for(size);
}

int PacketDecoder::take_twin_packet(const PayloadFormat& format, int first)
{
    const auto& in_doubt = d_twins.codewords;
    const auto from = std::lower_bound(in_doubt.begin(), in_doubt.end(), first);
    const auto to = std::lower_bound(from, in_doubt.end(), first + codewords_for(kMaxPayload));
    const int count = std::min<int>(to - from, kMostInDoubt);
    // In the order of a Gray code, so that each way differs from the last in one codeword.
    for (int way = 1; way < 1 << count; way++) {
        uint8_t* bytes = &d_bytes[from[__builtin_ctz(way)] * kCodewordBytes];
        for (int i = 0; i < kCodewordBytes; i++)
            bytes[i] ^= d_twins.mask;
        if (const int taken = take_packet(format, first))
            return taken;
    }
    return 0;
}

const std::vector<Packet>& PacketDecoder::decode(const PayloadFormat& format, const float* llrs)
{
    const int codewords = format.length;
    d_bits.resize(codewords * kCodewordBits);
    d_bytes.resize(codewords * kCodewordBytes);
    d_twins = d_codecs.of(format).decode(format, llrs, d_bits.data());
    pack(d_bits.data(), d_bytes.size(), d_bytes.data());

    d_packets.clear();
    for (int i = 0; i < codewords;) {
        const int taken = take_packet(format, i);
        i += taken ? taken : std::max(take_twin_packet(format, i), 1);
    }
    return d_packets;
}

} // namespace gr::sbfcast
