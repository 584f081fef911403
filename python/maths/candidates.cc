// SPDX-License-Identifier: GPL-3.0-or-later
#include "candidates.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::sbfcast::maths {
namespace {

double squared(Complex value) { return value.real() * value.real() + value.imag() * value.imag(); }

} // namespace

std::vector<int> best_candidates(const Matrix& by_user, double limit, const Complex* candidates,
                                 int count, int beams, int keep)
{
    const int antennas = by_user.rows;
    std::vector<int> order(by_user.columns);
    std::iota(order.begin(), order.end(), 0);
    std::vector<std::pair<double, int>> best; // minus the score, and the index

    for (int index = 0; index < count; ++index) {
        const Complex* weights = candidates + size_t(index) * beams * antennas;
        double total = 0, peak = 0;
        for (int n = 0; n < antennas; ++n) {
            double power = 0;
            for (int beam = 0; beam < beams; ++beam)
                power += squared(weights[beam * antennas + n]);
            total += power;
            peak = std::max(peak, power);
        }
        const double load = std::max(total, peak / limit);
        const double to_beat = int(best.size()) < keep ? -1 : -best.back().first * load;

        // Most candidates fail at one of the first few users, since a user who rejects one moves
        // up the order.
        double worst = INFINITY;
        for (size_t place = 0; place < order.size() && worst > to_beat; ++place) {
            const Complex* channel = &by_user(0, order[place]);
            double gain = 0;
            for (int beam = 0; beam < beams; ++beam)
                gain += squared(std::inner_product(channel, channel + antennas,
                                                   weights + beam * antennas, Complex()));
            worst = std::min(worst, gain);
            if (worst <= to_beat)
                std::swap(order[place], order[place / 2]);
        }
        if (worst > to_beat) {
            const std::pair entry(-worst / load, index);
            best.insert(std::upper_bound(best.begin(), best.end(), entry), entry);
            best.resize(std::min<size_t>(best.size(), keep));
        }
    }
    std::vector<int> indices;
    for (const auto& entry : best)
        indices.push_back(entry.second);
    return indices;
}

} // namespace gr::sbfcast::maths
