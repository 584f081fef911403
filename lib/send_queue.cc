// SPDX-License-Identifier: GPL-3.0-or-later
#include "send_queue.h"

#include <algorithm>

namespace gr::sbfcast {
using dsp::Header;

namespace {

/// With this many data symbols a frame is 10% preamble and pilots, and lasts a fifth of a cycle
/// at a Doppler of 1e-5.
constexpr int kFrameSymbols = 17280;
/// A stream's packets fill two codewords: 4% overhead, and a bad codeword costs little.
constexpr int kStreamPayload = 2 * dsp::kCodewordBytes - kPacketOverhead;
/// Messages have no back-pressure, so a source that outruns the air must meet a limit.
constexpr size_t kMaxBytes = 64 << 20;
constexpr size_t kItemCost = 64;

int frame_codewords(const Header& header)
{
    return kFrameSymbols * header.bits_per_symbol() / dsp::kCodes[header.code].coded_bits;
}

size_t frame_bytes(const Header& header)
{
    return frame_codewords(header) / codewords_for(kStreamPayload) * kStreamPayload;
}

} // namespace

void SendQueue::add(Item item)
{
    if (d_bytes > kMaxBytes)
        throw std::invalid_argument("64 MB are waiting already; send more slowly");
    d_bytes += item.data.size() + kItemCost;
    d_items.push_back(std::move(item));
}

void SendQueue::add_packet(const uint8_t* payload, size_t size, bool last)
{
    if (size > kMaxPayload)
        throw std::invalid_argument("a packet holds at most 2048 bytes, not " +
                                    std::to_string(size));
    add({{payload, payload + size}, false, last});
}

void SendQueue::add_coded(const uint8_t* bits, size_t count)
{
    if (count < 1 || count > dsp::kMaxLength || *std::max_element(bits, bits + count) > 1)
        throw std::invalid_argument("coded data is 1 to 65535 unpacked bits, each 0 or 1");
    add({{bits, bits + count}, true, false});
}

int SendQueue::add_stream(const uint8_t* bytes, int count, const Header& header)
{
    // One byte more than a frame shows that its last packet does not end the stream.
    const int taken = std::clamp<long>(frame_bytes(header) + 1 - d_stream.size(), 0, count);
    d_stream.insert(d_stream.end(), bytes, bytes + taken);
    return taken;
}

void SendQueue::end_stream(bool complete)
{
    d_stream_ended = complete || !d_stream.empty();
    d_stream_complete = complete;
}

bool SendQueue::ready(const Header& header) const
{
    return !d_items.empty() || d_stream_ended ||
           d_stream.size() > (d_live ? 0 : frame_bytes(header));
}

int SendQueue::fill(Header& header, std::vector<uint8_t>& bits)
{
    if (d_items.empty())
        return ready(header) ? fill_from_stream(header, bits) : 0;
    int packets = 0;
    while (!d_items.empty() && header.code != dsp::kExternal) {
        const Item& item = d_items.front();
        const int size = item.data.size();
        if (packets &&
            (item.coded || header.length + codewords_for(size) > frame_codewords(header)))
            break;
        if (item.coded)
            header.code = dsp::kExternal, header.length = size, bits = item.data;
        else
            d_encoder.append({d_sequence++, item.last, item.data.data(), size}, header, bits);
        d_bytes -= size + kItemCost;
        d_items.pop_front();
        packets++;
    }
    return packets;
}

int SendQueue::fill_from_stream(Header& header, std::vector<uint8_t>& bits)
{
    const size_t end = std::min(d_stream.size(), frame_bytes(header));
    size_t done = 0;
    int packets = 0;
    do {
        const int size = std::min<size_t>(end - done, kStreamPayload);
        const bool last = d_stream_complete && done + size == d_stream.size();
        d_encoder.append({d_sequence++, last, d_stream.data() + done, size}, header, bits);
        done += size, packets++;
    } while (done < end);
    d_stream.erase(d_stream.begin(), d_stream.begin() + end);
    if (d_stream.empty())
        d_stream_ended = d_stream_complete = false;
    return packets;
}

} // namespace gr::sbfcast
