// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/packet_codec.h"

#include "fec/bits.h"
#include "fec/llrs.h"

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

/// A shared codeword is laid out like an aligned packet, with a pointer in place of the length.
/// In it, a packet starts with only its length and flags.
constexpr int kSharedStart = 2;
/// Bytes of this value follow the last packet, and make the pointer of a codeword that starts none.
constexpr uint8_t kPadding = 0xFF;

constexpr int codewords_for(int payload)
{
    return divide_up(payload + kPacketOverhead, kCodewordBytes);
}

int shared_bytes(const PayloadFormat& format)
{
    return format.length * kCodewordBytes - format.codewords() * kPacketOverhead;
}

int length_field(const Packet& packet)
{
    return packet.size | (packet.last ? kLastFlag : 0) | (packet.repair ? kRepairFlag : 0);
}

Packet packet_of(uint32_t sequence, int field, const uint8_t* payload)
{
    return {sequence, bool(field & kLastFlag), payload, field & ~(kLastFlag | kRepairFlag),
            bool(field & kRepairFlag)};
}

/// The CRC covers the packet's place, so that no payload can pass for a packet of its own.
uint32_t packet_crc(const PayloadFormat& format, int codeword, const uint8_t* packet, int size)
{
    return crc32(format.frame << 12 | codeword, packet, kPayloadStart + size);
}

} // namespace

int packet_room(const PayloadFormat& format, int capacity)
{
    const PayloadFormat full = format.filling(capacity);
    return full.has_long_words() ? shared_bytes(full) - FileCheck::kBytes
                                 : full.length * kCodewordBytes;
}

int packet_bytes(const PayloadFormat& format, int payload)
{
    return format.has_long_words() ? kSharedStart + payload
                                   : codewords_for(payload) * kCodewordBytes;
}

bool has_room_for_check(const PayloadFormat& format, int payload)
{
    return format.has_long_words() ||
           codewords_for(payload + FileCheck::kBytes) == codewords_for(payload);
}

void PacketEncoder::append(const Packet& packet, PayloadFormat& format)
{
    format.has_long_words() ? append_shared(packet, format) : append_aligned(packet, format);
}

void PacketEncoder::append_shared(const Packet& packet, PayloadFormat& format)
{
    if (!format.length) {
        d_shared.clear();
        d_starts.clear();
        d_first_sequence = packet.sequence;
    }
    d_starts.push_back(d_shared.size());
    d_shared.resize(d_shared.size() + kSharedStart + packet.size + packet.last * FileCheck::kBytes);
    uint8_t* bytes = &d_shared[d_starts.back()];
    endian::store_big_u16(bytes, length_field(packet));
    uint8_t* end = std::copy_n(packet.payload, packet.size, bytes + kSharedStart);
    if (packet.last && packet.file_check)
        FileCheck::store(*packet.file_check, end);
    while (shared_bytes(format) < int(d_shared.size()))
        format.length++;
}

void PacketEncoder::share_words(const PayloadFormat& format)
{
    d_shared.resize(shared_bytes(format), kPadding);
    d_bytes.assign(format.length * kCodewordBytes, kPadding);
    uint8_t* bytes = d_bytes.data();
    for (int word = 0, done = 0; word < format.codewords(); word++) {
        const int size = format.word_bytes(word) - kPacketOverhead;
        const auto next = std::lower_bound(d_starts.begin(), d_starts.end(), done);
        endian::store_big_u32(bytes, d_first_sequence + (next - d_starts.begin()));
        if (next != d_starts.end() && *next < done + size)
            endian::store_big_u16(bytes + 4, *next - done);
        uint8_t* end = std::copy_n(&d_shared[done], size, bytes + kPayloadStart);
        endian::store_big_u32(end, packet_crc(format, word, bytes, size));
        bytes += size + kPacketOverhead;
        done += size;
    }
}

void PacketEncoder::append_aligned(const Packet& packet, PayloadFormat& format)
{
    const int codewords = codewords_for(packet.size);
    d_bytes.resize((format.length + codewords) * kCodewordBytes);
    uint8_t* bytes = &d_bytes[format.length * kCodewordBytes];
    std::fill_n(bytes, codewords * kCodewordBytes, 0);
    endian::store_big_u32(bytes, packet.sequence);
    endian::store_big_u16(bytes + 4, length_field(packet));
    std::copy_n(packet.payload, packet.size, bytes + kPayloadStart);
    endian::store_big_u32(bytes + kPayloadStart + packet.size,
                          packet_crc(format, format.length, bytes, packet.size));
    if (packet.file_check && has_room_for_check(format, packet.size))
        FileCheck::store(*packet.file_check, bytes + kPacketOverhead + packet.size);
    format.length += codewords;
}

void PacketEncoder::encode(const PayloadFormat& format, std::vector<uint8_t>& bits)
{
    if (format.has_long_words())
        share_words(format);
    d_info.resize(format.length * kCodewordBits);
    unpack(d_bytes.data(), format.length * kCodewordBytes, d_info.data());
    bits.resize(format.coded_bits());
    d_codecs.of(format).encode(format, format.codewords(), d_info.data(), bits.data());
}

int PacketDecoder::take_packet(const PayloadFormat& format, int first)
{
    const uint8_t* bytes = &d_bytes[first * kCodewordBytes];
    Packet packet = packet_of(endian::load_big_u32(bytes), endian::load_big_u16(bytes + 4),
                              bytes + kPayloadStart);
    const int size = packet.size;
    if (size > kMaxPayload || first + codewords_for(size) > format.length ||
        endian::load_big_u32(bytes + kPayloadStart + size) !=
            packet_crc(format, first, bytes, size))
        return 0;
    if (packet.last && has_room_for_check(format, size))
        packet.file_check = FileCheck::load(bytes + kPacketOverhead + size);
    d_packets.push_back(packet);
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

void PacketDecoder::take_aligned(const PayloadFormat& format)
{
    for (int i = 0; i < format.length;) {
        int taken = take_packet(format, i);
        if (!taken)
            taken = take_twin_packet(format, i);
        d_bad += !taken;
        i += std::max(taken, 1);
    }
}

void PacketDecoder::take_shared(const PayloadFormat& format)
{
    // The good codewords' packets are moved down to join, and so far end here.
    uint8_t* end = d_bytes.data();
    // The next packet, unless a lost codeword has hidden where it starts.
    const uint8_t* next = nullptr;
    uint32_t sequence = 0;
    const uint8_t* bytes = d_bytes.data();
    for (int word = 0; word < format.codewords(); bytes += format.word_bytes(word++)) {
        const int size = format.word_bytes(word) - kPacketOverhead;
        const uint8_t* shared = bytes + kPayloadStart;
        if (endian::load_big_u32(shared + size) != packet_crc(format, word, bytes, size)) {
            d_bad++;
            next = nullptr;
            continue;
        }
        if (const int pointer = endian::load_big_u16(bytes + 4); !next && pointer < size) {
            next = end + pointer;
            sequence = endian::load_big_u32(bytes);
        }
        end = std::copy(shared, shared + size, end);
        while (next && end - next >= kSharedStart) {
            Packet packet = packet_of(sequence, endian::load_big_u16(next), next + kSharedStart);
            const int taken = kSharedStart + packet.size + packet.last * FileCheck::kBytes;
            if (packet.size > kMaxPayload || taken > end - next)
                break;
            if (packet.last)
                packet.file_check = FileCheck::load(packet.payload + packet.size);
            d_packets.push_back(packet);
            sequence++;
            next += taken;
        }
    }
}

float PacketDecoder::information(const PayloadFormat& format, const float* llrs)
{
    // Encoding the first codewords again gives the bits that were sent.
    int words = 0, count = 0;
    while (!d_bad && words < format.codewords() && count < kInformationSample)
        count += format.word_width(words++);
    d_sent.resize(count);
    d_codecs.of(format).encode(format, words, d_bits.data(), d_sent.data());
    const float measured = mutual_information(llrs, count, d_sent.data());
    // A codeword that seems to carry less than its rate is wrong in padding that no CRC covers.
    const Code& code = kCodes[format.code];
    const bool is_sure = measured * code.denominator > code.numerator;
    return is_sure ? measured : mutual_information(llrs, format.coded_bits());
}

const std::vector<Packet>& PacketDecoder::decode(const PayloadFormat& format, const float* llrs)
{
    d_bits.resize(format.length * kCodewordBits);
    d_bytes.resize(format.length * kCodewordBytes);
    d_twins = d_codecs.of(format).decode(format, llrs, d_bits.data());
    pack(d_bits.data(), d_bytes.size(), d_bytes.data());
    d_packets.clear();
    d_bad = 0;
    format.has_long_words() ? take_shared(format) : take_aligned(format);
    return d_packets;
}

} // namespace gr::sbfcast
