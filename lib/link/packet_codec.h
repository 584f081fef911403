// SPDX-License-Identifier: GPL-3.0-or-later
// Packets to coded bits and back. A lost codeword hides only the packets that it holds.
//
// With short codewords, each packet starts one and has its own number and CRC. Long ones are
// shared: packets follow one another across them, and each codeword has a CRC, and says where its
// first packet starts and what number that has.
#pragma once

#include "fec/codec.h"
#include "link/file_check.h"
#include "simd/types.h"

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

/// The bytes that a full frame has for packets, if it holds `capacity` coded bits.
int packet_room(const dsp::PayloadFormat& format, int capacity);
/// The bytes of that room that a packet takes.
int packet_bytes(const dsp::PayloadFormat& format, int payload);
bool has_room_for_check(const dsp::PayloadFormat& format, int payload);

class PacketEncoder {
public:
    /// Adds a packet to the frame, and raises format.length to hold it.
    void append(const Packet& packet, dsp::PayloadFormat& format);
    /// The coded bits of all the frame's packets.
    void encode(const dsp::PayloadFormat& format, std::vector<uint8_t>& bits);

private:
    void append_aligned(const Packet& packet, dsp::PayloadFormat& format);
    void append_shared(const Packet& packet, dsp::PayloadFormat& format);
    /// Cuts d_shared into codewords.
    void share_words(const dsp::PayloadFormat& format);

    std::vector<uint8_t> d_bytes, d_info;
    /// The packets that share codewords, where each starts, and the number of the first.
    std::vector<uint8_t> d_shared;
    std::vector<int> d_starts;
    uint32_t d_first_sequence = 0;
    dsp::Codecs d_codecs;
};

class PacketDecoder {
public:
    /// The packets that pass their CRC, valid until the next call.
    const std::vector<Packet>& decode(const dsp::PayloadFormat& format, const float* llrs);
    /// The codewords of that frame that no CRC bore out.
    int bad_codewords() const { return d_bad; }
    /// The mutual information of its coded bits, measured against the decoded ones if none is bad.
    float information(const dsp::PayloadFormat& format, const float* llrs);

private:
    void take_aligned(const dsp::PayloadFormat& format);
    void take_shared(const dsp::PayloadFormat& format);
    /// Adds the packet that starts at this codeword, if it passes its CRC, and returns its length
    /// in codewords; otherwise 0.
    int take_packet(const dsp::PayloadFormat& format, int first);
    /// The same, with the codewords in doubt swapped for their twins in every way.
    int take_twin_packet(const dsp::PayloadFormat& format, int first);

    /// No transmitter's frame has more, so the buffers need never move.
    static constexpr int kMostBytes = 1 << 18;

    dsp::Codecs d_codecs;
    std::vector<uint8_t> d_bits = dsp::with_room<uint8_t>(8 * kMostBytes);
    std::vector<uint8_t> d_bytes = dsp::with_room<uint8_t>(kMostBytes);
    std::vector<uint8_t> d_sent;
    int d_bad = 0;
    dsp::Twins d_twins;
    std::vector<Packet> d_packets;
};

} // namespace gr::sbfcast
