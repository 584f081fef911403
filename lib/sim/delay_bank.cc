// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/delay_bank.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::sbfcast::dsp {
namespace kernels = channel_kernels;
using kernels::Planar;

constexpr double longest_delay = 1e4;

DelayBank::DelayBank(int antennas, const std::vector<Copy>& copies,
                     const Interpolator& interpolator)
    : d_interpolator(&interpolator), d_antennas(antennas)
{
    constexpr int fractions = Interpolator::fractions;
    const int reach = interpolator.reach();
    bool plain = int(copies.size()) == antennas;
    int longest = 0;
    for (size_t k = 0; k < copies.size(); k++) {
        const auto [antenna, delay] = copies[k];
        if (antenna < 0 || antenna >= antennas || !(delay >= 0 && delay <= longest_delay))
            throw std::invalid_argument("an antenna's delay must be from 0 to 1e4 samples");
        plain = plain && antenna == int(k) && delay == 0;
        longest = std::max(longest, int(std::ceil(delay)));
        if (std::lround(delay * fractions) % fractions)
            d_early = reach;
    }
    d_tail = longest + d_early;
    d_history = longest + 2 * d_early;
    d_stride = d_history + chunk + kernels::padding;
    d_in_re.resize(antennas * d_stride);
    d_in_im.resize(antennas * d_stride);
    if (plain)
        return;

    d_out_re.resize(copies.size() * d_stride);
    d_out_im.resize(copies.size() * d_stride);
    for (const auto& [antenna, delay] : copies) {
        const int position = (d_history - d_early) * fractions - std::lround(delay * fractions);
        const int whole = antenna * d_stride + position / fractions;
        const int fraction = position % fractions;
        d_taps.push_back({fraction ? whole + 1 - reach : whole, fraction});
    }
}

Planar DelayBank::input(int antenna)
{
    return Planar{d_in_re.data(), d_in_im.data()} + (antenna * d_stride + d_history);
}

Planar DelayBank::output()
{
    return d_taps.empty() ? input(0) : Planar{d_out_re.data(), d_out_im.data()};
}

int DelayBank::advance(int count)
{
    // What the first samples would give lies before time zero.
    const int skipped = std::min(d_early, count);
    d_early -= skipped;
    for (size_t k = 0; k < d_taps.size(); k++) {
        const Planar from = Planar{d_in_re.data(), d_in_im.data()} + (d_taps[k].first + skipped);
        const Planar to = output() + k * d_stride;
        if (d_taps[k].fraction)
            d_interpolator->apply(d_taps[k].fraction, from, to, count - skipped);
        else
            kernels::scale(1, from, false, to, count - skipped);
    }
    for (int antenna = 0; antenna < d_antennas; antenna++)
        for (auto* part : {&d_in_re, &d_in_im}) {
            const auto row = part->begin() + antenna * d_stride;
            std::copy(row + count, row + count + d_history, row);
        }
    return count - skipped;
}

} // namespace gr::sbfcast::dsp
