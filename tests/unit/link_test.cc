// SPDX-License-Identifier: GPL-3.0-or-later
// The link layer with no waveform: packets to bits, over BPSK in white noise, and back.
#include "link/send_queue.h"
#include "link/sequence_log.h"
#include "random.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp {
namespace {

/// A codeword of the first code, on the air.
constexpr int kWidth = 3 * kCodewordBits;

using Bytes = std::vector<uint8_t>;

/// The LLR of y = +-1 + n is 4 y Es/N0, where n has the variance N0 / (2 Es).
std::vector<float> over_bpsk(const Bytes& bits, double es_n0, Random& random)
{
    std::vector<float> llrs;
    for (uint8_t bit : bits)
        llrs.push_back(4 * es_n0 * (2 * bit - 1 + random.normal() / std::sqrt(2 * es_n0)));
    return llrs;
}

TEST(Link, AStreamCrossesFramesOfAnyCapacityAndCode)
{
    Random random(1);
    const Bytes sent = random.below(256, 5000);
    for (int capacity : {5760, 10007, 17280, 20011, 50000})
        for (int code = 0; code < int(kCodes.size()); code++) {
            const PayloadFormat mode{code};
            // At LDPC's lowest rates the two smallest frames would hold no packet.
            if (mode.is_external() || (mode.has_long_words() && capacity < 17280))
                continue;
            SendQueue queue(false);
            PacketDecoder decoder;
            SequenceLog log;
            Bytes received;
            size_t taken = 0;
            for (uint32_t frame = 0; !log.last_seen; frame++) {
                taken += queue.add_stream(sent.data() + taken, sent.size() - taken, mode, capacity);
                if (taken == sent.size())
                    queue.end_stream(true);
                ASSERT_TRUE(queue.ready(mode, capacity));
                PayloadFormat format{code, 0, frame};
                Bytes bits;
                queue.fill(format, capacity, bits);
                ASSERT_EQ(int(bits.size()), format.coded_bits());
                ASSERT_LE(format.coded_bits(), capacity);
                const auto llrs = over_bpsk(bits, from_db(10), random);
                for (const Packet& packet : decoder.decode(format, llrs.data())) {
                    log.add(packet);
                    received.insert(received.end(), packet.payload, packet.payload + packet.size);
                }
            }
            EXPECT_EQ(received, sent) << kCodes[code].name << " in " << capacity;
            EXPECT_EQ(log.lost, 0);
        }
}

/// A frame of `count` packets of one codeword each.
PayloadFormat short_packets(int count, Random& random, Bytes& bits)
{
    SendQueue queue(false);
    const int size = kCodewordBytes - kPacketOverhead;
    for (int i = 0; i < count; i++)
        queue.add_packet(random.below(256, size).data(), size, {});
    PayloadFormat format;
    EXPECT_EQ(queue.fill(format, count * kWidth, bits), count);
    return format;
}

// Rate 1/3 over BPSK needs Eb/N0 = -0.5 dB (Shannon). Blocks of 960 bits add about 1 dB to that.
TEST(Link, NothingPassesBelowShannonsLimitAndAllPassesTwoDecibelsAbove)
{
    constexpr int kPackets = 100;
    Random random(2);
    Bytes bits;
    const PayloadFormat format = short_packets(kPackets, random, bits);
    PacketDecoder decoder;
    const auto packets_at = [&](double eb_n0_db) {
        return int(
            decoder.decode(format, over_bpsk(bits, from_db(eb_n0_db) / 3, random).data()).size());
    };
    EXPECT_EQ(packets_at(-1), 0);
    EXPECT_EQ(packets_at(1.5), kPackets);
}

TEST(Link, ALostCodewordHidesNoOtherAndAWrongFrameNumberHidesAll)
{
    Random random(3);
    Bytes bits;
    PayloadFormat format = short_packets(8, random, bits);
    auto llrs = over_bpsk(bits, from_db(10), random);
    std::fill_n(&llrs[3 * kWidth], kWidth, 0);
    PacketDecoder decoder;
    SequenceLog log;
    for (const Packet& packet : decoder.decode(format, llrs.data()))
        log.add(packet);
    EXPECT_EQ(log.packets, 7);
    EXPECT_EQ(log.gaps, (decltype(log.gaps){{3, 3}}));
    format.frame++;
    EXPECT_TRUE(decoder.decode(format, llrs.data()).empty());
}

TEST(Link, ALostSharedCodewordHidesOnlyThePacketsThatItHolds)
{
    Random random(5);
    std::vector<Bytes> sent;
    SendQueue queue(false);
    // Some are empty, and some span three codewords.
    for (int i = 0; i < 40; i++) {
        sent.push_back(random.below(256, i % 9 ? i * 37 % 300 : i % 2 * kMaxPayload));
        queue.add_packet(sent[i].data(), sent[i].size(), {i % 7 == 0, i % 3 == 0});
    }
    PayloadFormat format{index_of(kCodes, "ldpc-1/2", "code")};
    Bytes bits;
    ASSERT_EQ(queue.fill(format, 1 << 20, bits), 40);
    PacketDecoder decoder;
    for (int word = 0, first_bit = 0, first_byte = 0; word < format.codewords(); word++) {
        auto llrs = over_bpsk(bits, from_db(10), random);
        std::fill_n(&llrs[first_bit], format.word_width(word), 0);
        first_bit += format.word_width(word);
        const int end_byte = first_byte + format.word_bytes(word) - kPacketOverhead;

        std::vector<uint32_t> wanted, got;
        for (int i = 0, start = 0; i < 40; i++) {
            const int end = start + 2 + sent[i].size() + (i % 7 ? 0 : FileCheck::kBytes);
            if (end <= first_byte || start >= end_byte)
                wanted.push_back(i);
            start = end;
        }
        for (const Packet& packet : decoder.decode(format, llrs.data())) {
            got.push_back(packet.sequence);
            EXPECT_EQ(Bytes(packet.payload, packet.payload + packet.size), sent.at(got.back()));
            EXPECT_EQ(packet.last, got.back() % 7 == 0);
            EXPECT_EQ(packet.repair, got.back() % 3 == 0);
        }
        EXPECT_EQ(got, wanted);
        EXPECT_EQ(decoder.bad_codewords(), 1);
        first_byte = end_byte;
    }
}

TEST(Link, OnlyTheFlagMakesARepairPacketAndOnlySuchAreDiscarded)
{
    Random random(4);
    const Bytes payload = random.below(256, 100);
    SendQueue queue(false);
    const auto add = [&](bool repair) {
        queue.add_packet(payload.data(), payload.size(), {false, repair, false});
    };
    for (bool repair : {true, false, true})
        add(repair);
    EXPECT_EQ(queue.discard_repair(), 2);
    add(true);
    PayloadFormat format;
    Bytes bits;
    queue.fill(format, 10 * kWidth, bits);
    PacketDecoder decoder;
    const auto& packets = decoder.decode(format, over_bpsk(bits, from_db(10), random).data());
    ASSERT_EQ(packets.size(), 2u);
    EXPECT_FALSE(packets[0].repair);
    EXPECT_TRUE(packets[1].repair);
    EXPECT_EQ(Bytes(packets[1].payload, packets[1].payload + packets[1].size), payload);
}

TEST(Link, AFrameWaitsForPromisedPacketsUnlessItIsLive)
{
    const Bytes payload(kCodewordBytes - kPacketOverhead);
    const int capacity = 2 * kWidth;
    for (bool live : {false, true}) {
        SendQueue queue(live);
        queue.add_packet(payload.data(), payload.size(), {false, true, true});
        EXPECT_EQ(queue.ready({}, capacity), live);
        queue.add_packet(payload.data(), payload.size(), {false, true, true});
        EXPECT_TRUE(queue.ready({}, capacity));
        EXPECT_EQ(queue.ready({}, 2 * capacity), live);
        queue.end_packets();
        EXPECT_TRUE(queue.ready({}, 2 * capacity));
    }
}

} // namespace
} // namespace gr::sbfcast::dsp
