// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/ctc.h"
#include "fec/ctc_code.h"

#include <array>

namespace gr::sbfcast::dsp {
namespace {

using namespace ctc;

/// For each couple, a word with one nibble for each state. A shift then does the work of a
/// table look-up, whose latency would otherwise pace the encoder.
constexpr std::array<uint32_t, 4> nibbles(int Branch::*field)
{
    std::array<uint32_t, 4> words{};
    for (int couple = 0; couple < 4; couple++)
        for (int state = 0; state < STATES; state++)
            words[couple] |= static_cast<uint32_t>(branch(state, couple).*field) << (4 * state);
    return words;
}
constexpr auto NEXT = nibbles(&Branch::next), PARITY = nibbles(&Branch::parity);

unsigned step(unsigned state, unsigned couple) { return (NEXT[couple] >> (4 * state)) & 7; }

/// The state in which the encoder both starts and ends, given where it ends from state 0.
/// The code is linear, so the start state adds its own free response, whose period is 7.
unsigned circular_state(unsigned end_from_zero, int couples)
{
    for (unsigned start = 1; start < STATES; start++) {
        unsigned response = start;
        for (int i = 0; i < couples % 7; i++)
            response = step(response, 0);
        if ((response ^ end_from_zero) == start)
            return start;
    }
    return 0;
}

} // namespace

CtcEncoder::CtcEncoder(int info_bits, int coded_bits)
{
    const Code code(info_bits, coded_bits);
    d_interleaver = code.interleaver;
    for (const auto& [stream, index] : code.order)
        d_source.push_back(STREAMS * index + stream);
    d_couples.resize(2 * code.couples);
    d_streams.resize(STREAMS * code.couples);
}

void CtcEncoder::encode(const uint8_t* bits, uint8_t* coded)
{
    // Byte stores may alias the members, so the loops work on local copies.
    const int couples = info_bits() / 2, length = coded_bits();
    const uint16_t *interleaver = d_interleaver.data(), *source = d_source.data();
    uint8_t *natural = d_couples.data(), *interleaved = natural + couples;
    uint8_t* streams = d_streams.data();

    unsigned first = 0, second = 0;
    for (int i = 0; i < couples; i++) {
        const int from = 2 * interleaver[i], swap = interleaver[i] & 1;
        natural[i] = 2 * (bits[2 * i] & 1) + (bits[2 * i + 1] & 1);
        interleaved[i] = 2 * (bits[from + swap] & 1) + (bits[from + 1 - swap] & 1);
        first = step(first, natural[i]);
        second = step(second, interleaved[i]);
    }
    first = circular_state(first, couples);
    second = circular_state(second, couples);
    for (int i = 0; i < couples; i++) {
        const unsigned one = natural[i], two = interleaved[i];
        const unsigned parity1 = PARITY[one] >> (4 * first), parity2 = PARITY[two] >> (4 * second);
        uint8_t* out = streams + STREAMS * i;
        out[A] = one >> 1;
        out[B] = one & 1;
        out[Y1] = (parity1 >> 1) & 1;
        out[W1] = parity1 & 1;
        out[Y2] = (parity2 >> 1) & 1;
        out[W2] = parity2 & 1;
        first = step(first, one);
        second = step(second, two);
    }
#pragma GCC unroll 8
    for (int i = 0; i < length; i++)
        coded[i] = streams[source[i]];
}

} // namespace gr::sbfcast::dsp
