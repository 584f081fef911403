// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/ctc_code.h"
#include "fec/ctc.h"

#include <stdexcept>
#include <string>

namespace gr::sbfcast::dsp {
namespace {

struct Parameters {
    int info_bits;
    int p0, p1, p2, p3; // turbo interleaver
    int m, j;           // sub-block interleaver
};

constexpr Parameters PARAMETERS[] = {
    {48, 5, 0, 0, 0, 3, 3},       {72, 11, 18, 0, 18, 4, 3},      {96, 13, 24, 0, 24, 4, 3},
    {144, 11, 6, 0, 6, 5, 3},     {192, 7, 48, 24, 72, 5, 3},     {216, 11, 54, 56, 2, 5, 4},
    {240, 13, 60, 0, 60, 6, 2},   {288, 17, 74, 72, 2, 6, 3},     {360, 11, 90, 0, 90, 6, 3},
    {384, 11, 96, 48, 144, 6, 3}, {432, 13, 108, 0, 108, 6, 4},   {480, 13, 120, 60, 180, 7, 2},
    {960, 53, 62, 12, 2, 8, 2},   {1920, 43, 64, 300, 824, 9, 2}, {2880, 43, 720, 360, 540, 9, 3},
    {3840, 31, 8, 24, 16, 10, 2}, {4800, 53, 66, 24, 2, 10, 3},
};

const Parameters& parameters_of(int info_bits)
{
    std::string known;
    for (const auto& row : PARAMETERS) {
        if (row.info_bits == info_bits)
            return row;
        known += " " + std::to_string(row.info_bits);
    }
    throw std::invalid_argument("the turbo code has no block of " + std::to_string(info_bits) +
                                " bits; choose from" + known);
}

std::vector<int> sub_block_order(const Parameters& p)
{
    const int couples = p.info_bits / 2;
    std::vector<int> order;
    for (int k = 0; static_cast<int>(order.size()) < couples; k++) {
        int position = k % p.j;
        for (int bit = 0; bit < p.m; bit++)
            position = 2 * position + (((k / p.j) >> bit) & 1);
        if (position < couples)
            order.push_back(position);
    }
    return order;
}

} // namespace

std::vector<int> ctc_block_sizes()
{
    std::vector<int> sizes;
    for (const auto& row : PARAMETERS)
        sizes.push_back(row.info_bits);
    return sizes;
}

ctc::Code::Code(int info_bits, int coded_bits) : couples(info_bits / 2)
{
    const Parameters& p = parameters_of(info_bits);
    if (coded_bits < info_bits || coded_bits > 3 * info_bits)
        throw std::invalid_argument("a turbo codeword of " + std::to_string(coded_bits) +
                                    " bits is impossible; choose a rate from 1/3 to 1");

    const int q[4] = {0, couples / 2 + p.p1, p.p2, couples / 2 + p.p3};
    for (int j = 0; j < couples; j++)
        interleaver.push_back((p.p0 * j + 1 + q[j % 4]) % couples);

    const auto indices = sub_block_order(p);
    const std::vector<Stream> groups[] = {{A}, {B}, {Y1, Y2}, {W1, W2}};
    for (const auto& group : groups)
        for (int index : indices)
            for (Stream stream : group)
                order.push_back({stream, index});
    order.resize(coded_bits);
}

} // namespace gr::sbfcast::dsp
