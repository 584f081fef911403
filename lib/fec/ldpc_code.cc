// SPDX-License-Identifier: GPL-3.0-or-later
// The shape of a word, its graph, and the encoder.
#include "fec/ldpc.h"
#include "fec/ldpc_tables.h"
#include "simd/types.h"

#include <stdexcept>
#include <string>

namespace gr::sbfcast::dsp {
using namespace ldpc;

namespace {

constexpr int kLargestLifting = 384;
/// For graphs 1 and 2.
constexpr int kInfoColumns[] = {22, 10}, kRows[] = {46, 42};
/// Far more than any rate needs. Beyond the circular buffer, bits only repeat.
constexpr int kWidestWord = 1 << 17;

/// The lifting sizes are these odd numbers times a power of two. Half of each is its set's number.
constexpr int odd_part(int lifting) { return lifting / (lifting & -lifting); }
constexpr bool is_lifting(int size) { return odd_part(size) <= 15; }

/// Section 7.2.2.
int graph_for(int info_bits, double rate)
{
    return info_bits <= 292 || rate <= 0.25 || (info_bits <= 3824 && rate <= 0.67) ? 2 : 1;
}

/// Section 5.2.2: the least size at which the information fits its columns.
int lifting_for(int info_bits, int graph)
{
    const int short_columns = info_bits > 560 ? 9 : info_bits > 192 ? 8 : 6;
    const int columns = graph == 2 && info_bits <= 640 ? short_columns : kInfoColumns[graph - 1];
    int size = std::max(divide_up(info_bits, columns), 2);
    while (!is_lifting(size))
        size++;
    return size;
}

/// sum[i] += column[(i + shift) mod Z]
void add_rotated(const uint8_t* __restrict column, int shift, int lifting, uint8_t* __restrict sum)
{
    for (int i = 0; i < lifting - shift; i++)
        sum[i] ^= column[i + shift];
    for (int i = 0; i < shift; i++)
        sum[lifting - shift + i] ^= column[i];
}

} // namespace

LdpcShape::LdpcShape(int info_bits, int coded_bits, int bits_per_symbol)
    : info_bits(info_bits), coded_bits(coded_bits), bits_per_symbol(bits_per_symbol),
      graph(graph_for(info_bits, double(info_bits) / coded_bits))
{
    const int longest = kLargestLifting * kInfoColumns[graph - 1];
    if (info_bits < 1 || info_bits > longest)
        throw std::invalid_argument("at this rate an LDPC codeword holds up to " +
                                    std::to_string(longest) + " bits, not " +
                                    std::to_string(info_bits));
    if (coded_bits < info_bits || coded_bits > kWidestWord || coded_bits % bits_per_symbol)
        throw std::invalid_argument("an LDPC codeword of " + std::to_string(info_bits) +
                                    " bits cannot become " + std::to_string(coded_bits));
    lifting = lifting_for(info_bits, graph);
}

bool Graph::set(const LdpcShape& shape)
{
    const int parity_bits = shape.coded_bits - (shape.info_bits - kPunctured * shape.lifting);
    const size_t count =
        std::clamp(divide_up(parity_bits, shape.lifting), kCoreRows, kRows[shape.graph - 1]);
    const int columns = kInfoColumns[shape.graph - 1];
    if (lifting == shape.lifting && info_columns == columns && rows.size() == count)
        return false;
    lifting = shape.lifting;
    info_columns = columns;
    rows.assign(count, {});
    const Entry* entry = shape.graph == 1 ? kGraph1 : kGraph2;
    const Entry* end = shape.graph == 1 ? std::end(kGraph1) : std::end(kGraph2);
    for (; entry < end && entry->row < int(count); entry++)
        rows[entry->row].push_back({entry->column, entry->shifts[odd_part(lifting) / 2] % lifting});
    return true;
}

void LdpcEncoder::add_parity()
{
    const int z = d_graph.lifting, first = d_graph.info_columns;
    const auto column = [&](int number) { return &d_word[number * z]; };

    // In the sum of the core's rows all parity cancels but for the first column. That appears
    // three times, two of them with the same shift.
    uint8_t sum[kLargestLifting] = {};
    int remaining_shift = 0;
    for (int row = 0; row < kCoreRows; row++)
        for (const Edge& edge : d_graph.rows[row])
            if (edge.column < first)
                add_rotated(column(edge.column), edge.shift, z, sum);
            else if (edge.column == first)
                remaining_shift ^= edge.shift;
    add_rotated(sum, (z - remaining_shift) % z, z, column(first));

    // Each other row then has one unknown column, unshifted. The core's last row has none.
    for (int row = 0; row < int(d_graph.rows.size()); row++) {
        const int unknown = first + row + (row < kCoreRows);
        for (const Edge& edge : d_graph.rows[row])
            if (row != kCoreRows - 1 && edge.column != unknown)
                add_rotated(column(edge.column), edge.shift, z, column(unknown));
    }
}

void LdpcEncoder::encode(const LdpcShape& shape, const uint8_t* bits, uint8_t* coded)
{
    d_graph.set(shape);
    d_word.assign(d_graph.columns() * shape.lifting, 0);
    std::transform(bits, bits + shape.info_bits, d_word.begin(), [](int bit) { return bit & 1; });
    add_parity();
    d_sent.resize(shape.coded_bits);
    d_graph.for_each_run(shape, [&](int from, int to, int count) {
        std::copy_n(d_word.data() + from, count, d_sent.data() + to);
    });
    const int width = shape.bits_per_symbol, symbols = shape.coded_bits / width;
    for (int run = 0; run < width; run++) {
        const uint8_t* in = &d_sent[run * symbols];
        uint8_t* out = coded + shape.bit_of_run(run);
#pragma GCC unroll 8
        for (int i = 0; i < symbols; i++)
            out[i * width] = in[i];
    }
}

} // namespace gr::sbfcast::dsp
