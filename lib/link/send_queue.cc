// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/send_queue.h"

#include <algorithm>

namespace gr::sbfcast {
using namespace dsp;

namespace {

/// A source that heeds no back-pressure, and outruns the air, must meet a limit.
constexpr size_t kMaxBytes = 64 << 20;
/// The memory that an item takes beside its data.
constexpr size_t kItemCost = 64;

/// The bytes of a stream that fill a frame.
size_t frame_bytes(const PayloadFormat& mode, int capacity)
{
    return packet_room(mode, capacity) / packet_bytes(mode, kStreamPayload) * kStreamPayload;
}

} // namespace

void SendQueue::add(Item item)
{
    if (d_bytes > kMaxBytes)
        throw std::invalid_argument("64 MB are waiting already; send more slowly");
    d_bytes += item.data.size() + kItemCost;
    d_items.push_back(std::move(item));
}

void SendQueue::add_packet(const uint8_t* payload, size_t size, PacketFlags flags)
{
    if (size > kMaxPayload)
        throw std::invalid_argument("a packet holds at most " + std::to_string(kMaxPayload) +
                                    " bytes, not " + std::to_string(size));
    add({{payload, payload + size}, false, flags});
}

void SendQueue::add_coded(const uint8_t* bits, size_t count)
{
    if (count < 1 || count > kMaxLength || *std::max_element(bits, bits + count) > 1)
        throw std::invalid_argument("coded data is 1 to 65535 unpacked bits, each 0 or 1");
    add({{bits, bits + count}, true, {}});
}

int SendQueue::add_stream(const uint8_t* bytes, int count, const PayloadFormat& mode, int capacity)
{
    // One byte more than a frame shows that its last packet does not end the stream.
    const int taken = std::clamp<long>(frame_bytes(mode, capacity) + 1 - d_stream.size(), 0, count);
    d_stream.insert(d_stream.end(), bytes, bytes + taken);
    return taken;
}

void SendQueue::end_stream(bool complete)
{
    d_stream_ended = complete || !d_stream.empty();
    d_stream_complete = complete;
}

void SendQueue::end_packets()
{
    if (!d_items.empty())
        d_items.back().flags.more = false;
}

int SendQueue::discard_repair()
{
    const auto is_kept = [](const Item& item) { return !item.flags.repair; };
    const auto first = std::stable_partition(d_items.begin(), d_items.end(), is_kept);
    const int count = d_items.end() - first;
    for (auto item = first; item != d_items.end(); item++)
        d_bytes -= item->data.size() + kItemCost;
    d_items.erase(first, d_items.end());
    return count;
}

int SendQueue::drop_expired(double now)
{
    int datagrams = 0;
    for (; !d_items.empty(); d_items.pop_front()) {
        const Item& item = d_items.front();
        if (!item.flags.deadline || item.flags.deadline >= now)
            break;
        d_bytes -= item.data.size() + kItemCost;
        datagrams += !item.flags.partial;
    }
    return datagrams;
}

bool SendQueue::items_fill_frame(const PayloadFormat& mode, int capacity) const
{
    int room = packet_room(mode, capacity);
    for (const Item& item : d_items) {
        room -= packet_bytes(mode, item.data.size());
        if (room <= 0 || item.coded)
            return true;
    }
    return false;
}

bool SendQueue::ready(const PayloadFormat& mode, int capacity) const
{
    if (!d_items.empty() &&
        (d_live || !d_items.back().flags.more || items_fill_frame(mode, capacity)))
        return true;
    return d_stream_ended || d_stream.size() > (d_live ? 0 : frame_bytes(mode, capacity));
}

void SendQueue::append(Packet packet, PayloadFormat& format)
{
    if (d_sends_check && !packet.repair) {
        const uint32_t check = d_check.add(packet.payload, packet.size, packet.last);
        if (packet.last)
            packet.file_check = check;
    }
    d_encoder.append(packet, format);
}

int SendQueue::fill(PayloadFormat& format, int capacity, std::vector<uint8_t>& bits)
{
    if (d_items.empty())
        return ready(format, capacity) ? fill_from_stream(format, capacity, bits) : 0;
    int packets = 0;
    int room = packet_room(format, capacity);
    while (!d_items.empty() && !format.is_external()) {
        const Item& item = d_items.front();
        const int size = item.data.size();
        room -= packet_bytes(format, size);
        const bool fits = !item.coded && room >= 0;
        if (packets && !fits)
            break;
        if (item.coded) {
            format.code = kExternal;
            format.length = size;
            bits = item.data;
        } else {
            append({d_sequence++, item.flags.last, item.data.data(), size, item.flags.repair},
                   format);
        }
        d_bytes -= size + kItemCost;
        d_sent_bytes += size;
        d_items.pop_front();
        packets++;
    }
    if (!format.is_external())
        d_encoder.encode(format, bits);
    return packets;
}

int SendQueue::fill_from_stream(PayloadFormat& format, int capacity, std::vector<uint8_t>& bits)
{
    const size_t end = std::min(d_stream.size(), frame_bytes(format, capacity));
    size_t done = 0;
    int packets = 0;
    // If the last bytes leave no room for the check, an empty packet follows and carries it.
    bool is_check_due = false;
    do {
        const int size = std::min<size_t>(end - done, kStreamPayload);
        const bool is_end = d_stream_complete && done + size == d_stream.size();
        is_check_due = is_end && d_sends_check && !has_room_for_check(format, size);
        append({d_sequence++, is_end && !is_check_due, d_stream.data() + done, size}, format);
        done += size;
        packets++;
    } while (done < end || (is_check_due && format.length < format.filling(capacity).length));
    d_encoder.encode(format, bits);
    d_stream.erase(d_stream.begin(), d_stream.begin() + end);
    if (d_stream.empty() && !is_check_due)
        d_stream_ended = d_stream_complete = false;
    return packets;
}

} // namespace gr::sbfcast
