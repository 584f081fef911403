// SPDX-License-Identifier: GPL-3.0-or-later
// What waits to be sent, and how it is packed into frames.
//
// A frame is known here only by its `mode`, which is a format whose code and modulation are set,
// and by its `capacity`: the coded bits that it holds.
#pragma once

#include "link/packet_codec.h"

#include <deque>

namespace gr::sbfcast {

struct PacketFlags {
    /// These two go on the air; see Packet.
    bool last = false;
    bool repair = false;
    /// Whether others follow at once, so that a frame may wait for them.
    bool more = false;
    /// The time after which it is not worth sending, or 0.
    double deadline = 0;
    /// Whether it is only a datagram's repair, or a piece of one before the last.
    bool partial = false;
};

class SendQueue {
public:
    /// A `live` stream is sent as it comes. Any other waits for whole frames, so that the
    /// scheduler has no say in what is sent.
    explicit SendQueue(bool live) : d_live(live) {}

    /// These throw std::invalid_argument if the data is too long or the queue is full.
    void add_packet(const uint8_t* payload, size_t size, PacketFlags flags);
    void add_coded(const uint8_t* bits, size_t count);

    /// Takes bytes of a stream until they would fill a frame. Returns how many.
    int add_stream(const uint8_t* bytes, int count, const dsp::PayloadFormat& mode, int capacity);
    /// Releases the rest of the stream. Only a `complete` one has its last packet flagged.
    void end_stream(bool complete);

    /// Whether a complete stream ends with a FileCheck.
    void set_file_check(bool on) { d_sends_check = on; }

    /// Releases the packets that wait for more.
    void end_packets();
    /// Drops the waiting packets of the erasure code. Returns how many.
    int discard_repair();
    /// Drops the oldest packets while they are past their deadlines. They get no numbers, so no
    /// receiver takes them for losses of the air. Returns how many datagrams they ended.
    int drop_expired(double now);

    bool ready(const dsp::PayloadFormat& mode, int capacity) const;

    /// Fills `bits` for an empty format whose mode and frame are set. Sets its length and, for
    /// bits that came coded, its code. Returns the packets taken.
    int fill(dsp::PayloadFormat& format, int capacity, std::vector<uint8_t>& bits);

    /// Whether the start of the next frame is here, waiting for the rest.
    bool mid_stream() const { return !d_stream.empty() || !d_items.empty(); }

    size_t size() const { return d_items.size(); }
    /// Of all the packets so far that came whole, and not in a stream of bytes.
    long sent_bytes() const { return d_sent_bytes; }

private:
    struct Item {
        std::vector<uint8_t> data;
        bool coded;
        PacketFlags flags;
    };

    void add(Item item);
    void append(Packet packet, dsp::PayloadFormat& format);
    bool items_fill_frame(const dsp::PayloadFormat& mode, int capacity) const;
    int fill_from_stream(dsp::PayloadFormat& format, int capacity, std::vector<uint8_t>& bits);

    const bool d_live;
    PacketEncoder d_encoder;
    uint32_t d_sequence = 0;
    std::deque<Item> d_items;
    size_t d_bytes = 0;
    long d_sent_bytes = 0;
    std::vector<uint8_t> d_stream;
    bool d_stream_ended = false;
    bool d_stream_complete = false;
    bool d_sends_check = false;
    FileCheck d_check;
};

} // namespace gr::sbfcast
