// SPDX-License-Identifier: GPL-3.0-or-later
// The turbo code's definition, which its encoder and decoder share.
#pragma once

#include <cstdint>
#include <vector>

namespace gr::sbfcast::dsp::ctc {

constexpr int STATES = 8;

/// One branch of the trellis. A state is 4 s1 + 2 s2 + s3, and a couple is 2 A + B.
struct Branch {
    int next;
    int parity; // 2 Y + W
};

constexpr Branch branch(int state, int couple)
{
    const int s1 = state >> 2, s2 = (state >> 1) & 1, s3 = state & 1;
    const int a = couple >> 1, b = couple & 1;
    const int feedback = a ^ b ^ s1 ^ s3;
    return {4 * feedback + 2 * (s1 ^ b) + (s2 ^ b), 2 * (feedback ^ s2 ^ s3) + (feedback ^ s3)};
}

enum Stream { A, B, Y1, W1, Y2, W2, STREAMS };

struct Position {
    Stream stream;
    int index;
};

struct Code {
    Code(int info_bits, int coded_bits);

    int couples;
    /// The second encoder's couple j is couple interleaver[j], with A and B swapped if that is odd.
    std::vector<uint16_t> interleaver;
    /// Where each bit of the codeword comes from.
    std::vector<Position> order;
};

} // namespace gr::sbfcast::dsp::ctc
