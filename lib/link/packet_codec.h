// SPDX-License-Identifier: GPL-3.0-or-later
// Packets to coded bits and back. Each packet starts a codeword, so a lost one hides no other.
#pragma once

#include "fec/codec.h"
#include "link/file_check.h"

namespace gr::sbfcast {

struct Packet {
    uint32_t sequence;
    /// Whether it ends a file.
    bool last;
    const uint8_t* payload;
    int size;
    /// Whether it belongs to the erasure code. No payload can say so, whatever it looks like.
    bool repair = false;
    /// Of the file that this packet ends. It is sent only if `has_room_for_check`.
    std::optional<uint32_t> file_check = std::nullopt;
};

constexpr int codewords_for(int payload)
{
    return (payload + dsp::kPacketOverhead + dsp::kCodewordBytes - 1) / dsp::kCodewordBytes;
}

constexpr bool has_room_for_check(int payload)
{
    return codewords_for(payload + FileCheck::kBytes) == codewords_for(payload);
}

class PacketEncoder {
public:
    /// Adds a packet to the frame, and counts its codewords in format.length.
    void append(const Packet& packet, dsp::PayloadFormat& format);
    /// The coded bits of all the frame's packets.
    void encode(const dsp::PayloadFormat& format, std::vector<uint8_t>& bits);

private:
    std::vector<uint8_t> d_bytes, d_info;
    dsp::Codecs d_codecs;
};

class PacketDecoder {
public:
    /// The packets that pass their CRC, valid until the next call.
    const std::vector<Packet>& decode(const dsp::PayloadFormat& format, const float* llrs);

private:
    /// Adds the packet that starts at this codeword, if it passes its CRC, and returns its length
    /// in codewords; otherwise 0.
    int take_packet(const dsp::PayloadFormat& format, int first);
    /// The same, with the codewords in doubt swapped for their twins in every way.
    int take_twin_packet(const dsp::PayloadFormat& format, int first);

    dsp::Codecs d_codecs;
    std::vector<uint8_t> d_bits, d_bytes;
    dsp::Twins d_twins;
    std::vector<Packet> d_packets;
};

} // namespace gr::sbfcast
