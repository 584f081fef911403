// SPDX-License-Identifier: GPL-3.0-or-later
// The stored frames of each air format, with no flowgraph, so that they also run under emulation.
#include "levels.h"
#include "link/packet_codec.h"
#include "ofdm/frame_scanner.h"
#include "single_carrier/frame_scanner.h"

#include <fstream>

namespace gr::sbfcast::dsp {
namespace {

/// The payloads in a file of 8-bit I and Q.
template <class Scanner>
std::string payloads_in(const std::string& name)
{
    std::ifstream file(GOLDEN_FOLDER "/" + name, std::ios::binary);
    std::vector<cf> samples;
    for (char parts[2]; file.read(parts, 2);)
        samples.emplace_back(int8_t(parts[0]), int8_t(parts[1]));
    Scanner scanner(0.03);
    scanner.push(samples.data(), samples.size());
    scanner.finish();
    PacketDecoder decoder;
    std::string payloads;
    while (const Frame* frame = scanner.next())
        if (frame->header.length)
            for (const Packet& packet : decoder.decode(frame->header, frame->llrs.data()))
                payloads.append(packet.payload, packet.payload + packet.size);
    return payloads;
}

TEST(Golden, SingleCarrierFramesOfEverySchemeAndCode)
{
    constexpr int kSchemesOfVersion1 = 10;
    std::string names;
    for (int scheme = 0; scheme < kSchemesOfVersion1; scheme++)
        names += kSchemes[scheme].name;
    at_each_level([&] {
        EXPECT_EQ(payloads_in<single_carrier::FrameScanner>("frames-v1.ci8"), names);
        EXPECT_EQ(payloads_in<single_carrier::FrameScanner>("codebook-frames-v1.ci8"),
                  "K = 3K = 8");
    });
}

TEST(Golden, OfdmFrames)
{
    std::string names;
    for (const char* name : {"sbf-alamouti-bingham", "sbf-alamouti-codebook", "sbf-elliptic"})
        for (int i = 0; i < 60; i++)
            names += name;
    at_each_level([&] { EXPECT_EQ(payloads_in<ofdm::FrameScanner>("ofdm-frames-v1.ci8"), names); });
}

} // namespace
} // namespace gr::sbfcast::dsp
