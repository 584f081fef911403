// SPDX-License-Identifier: GPL-3.0-or-later
// The code needs only sums mod 2, so one XOR serves as many words as an integer has bits.
#include "fec/ctc.h"
#include "fec/ctc_code.h"

#include <algorithm>
#include <tuple>

namespace gr::sbfcast::dsp {
namespace {

using namespace ctc;

/// The same bit of up to 16 words.
using Slice = uint16_t;
constexpr int WORDS_AT_ONCE = 16;

/// The shift register of branch(), in slices.
struct Register {
    unsigned s1 = 0, s2 = 0, s3 = 0;

    /// Returns the parities Y and W.
    std::pair<Slice, Slice> step(unsigned a, unsigned b)
    {
        const unsigned w = a ^ b ^ s1;
        const unsigned y = w ^ s2;
        *this = {w ^ s3, s1 ^ b, s2 ^ b};
        return {y, w};
    }
};

/// The state in which the encoder both starts and ends, given where it ends from state 0.
/// The code is linear, so the start state adds its own free response, whose period is 7.
int circular_state(int end_from_zero, int couples)
{
    for (int start = 1; start < STATES; start++) {
        int response = start;
        for (int i = 0; i < couples % 7; i++)
            response = branch(response, 0).next;
        if ((response ^ end_from_zero) == start)
            return start;
    }
    return 0;
}

/// That is linear too: the sum of what each bit of the end state calls for.
Register circular_state(Register end_from_zero, int couples)
{
    const unsigned end[3] = {end_from_zero.s3, end_from_zero.s2, end_from_zero.s1};
    Register start;
    for (int bit = 0; bit < 3; bit++) {
        const int state = circular_state(1 << bit, couples);
        start.s1 ^= state & 4 ? end[bit] : 0;
        start.s2 ^= state & 2 ? end[bit] : 0;
        start.s3 ^= state & 1 ? end[bit] : 0;
    }
    return start;
}

/// One constituent encoder. `in` is A and B in turn, and `out` becomes Y and W in turn.
void find_parities(const Slice* in, int couples, Slice* out)
{
    Register state;
    for (int i = 0; i < couples; i++)
        state.step(in[2 * i], in[2 * i + 1]);
    state = circular_state(state, couples);
    for (int i = 0; i < couples; i++)
        std::tie(out[2 * i], out[2 * i + 1]) = state.step(in[2 * i], in[2 * i + 1]);
}

} // namespace

CtcEncoder::CtcEncoder(int info_bits, int coded_bits)
{
    const Code code(info_bits, coded_bits);
    d_interleaver = code.interleaver;
    for (const auto& [stream, index] : code.order)
        d_source.push_back(stream / 2 * info_bits + 2 * index + stream % 2);
    d_streams.resize(3 * info_bits);
    d_interleaved.resize(info_bits);
    d_coded.resize(coded_bits);
}

void CtcEncoder::encode_slices()
{
    const int size = info_bits();
    Slice* streams = d_streams.data();
    for (int i = 0; i < size / 2; i++) {
        const int from = 2 * d_interleaver[i];
        const int swap = d_interleaver[i] & 1;
        d_interleaved[2 * i] = streams[from + swap];
        d_interleaved[2 * i + 1] = streams[from + 1 - swap];
    }
    find_parities(streams, size / 2, streams + size);
    find_parities(d_interleaved.data(), size / 2, streams + 2 * size);
#pragma GCC unroll 8
    for (size_t i = 0; i < d_coded.size(); i++)
        d_coded[i] = streams[d_source[i]];
}

void CtcEncoder::encode(const uint8_t* bits, uint8_t* coded, int count)
{
    // Byte stores may alias the members, so the loops work on local copies.
    const int size = info_bits();
    const int length = coded_bits();
    Slice* info = d_streams.data();
    const Slice* slices = d_coded.data();
    for (int done = 0; done < count; done += WORDS_AT_ONCE) {
        const int words = std::min(count - done, WORDS_AT_ONCE);
        std::fill_n(info, size, 0);
        // The first word ends in the highest bit that is used.
        for (int word = 0; word < words; word++, bits += size)
            for (int i = 0; i < size; i++)
                info[i] = 2 * info[i] + (bits[i] & 1);
        encode_slices();
        for (int word = 0; word < words; word++, coded += length) {
            const Slice mask = 1 << (words - 1 - word);
            for (int i = 0; i < length; i++)
                coded[i] = Slice(slices[i] & mask) != 0;
        }
    }
}

} // namespace gr::sbfcast::dsp
