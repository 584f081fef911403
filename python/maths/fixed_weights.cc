// SPDX-License-Identifier: GPL-3.0-or-later
#include "fixed_weights.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::sbfcast::maths {
namespace {

double squared(Complex value) { return value.real() * value.real() + value.imag() * value.imag(); }

Vector row_powers(const Matrix& matrix)
{
    Vector powers(matrix.rows);
    for (int column = 0; column < matrix.columns; ++column)
        for (int row = 0; row < matrix.rows; ++row)
            powers[row] += squared(matrix(row, column));
    return powers;
}

/// Returns log (sum x^p)^(1/p) for p = 2^exponent, or for -p, and replaces each x by the
/// derivative of that with respect to it.
double soft_extreme(Vector& x, int exponent, bool smallest)
{
    const double p = std::ldexp(1, exponent);
    const double extreme =
        smallest ? *std::min_element(x.begin(), x.end()) : *std::max_element(x.begin(), x.end());
    const double negligible = std::exp(-30 / p); // its p-th power is under 1e-13
    double sum = 0;
    for (double& value : x) {
        double term = smallest ? extreme / value : value / extreme;
        if (term < negligible) {
            value = 0;
            continue;
        }
        for (int e = 0; e < exponent; ++e)
            term *= term;
        sum += term;
        value = term / value;
    }
    for (double& value : x)
        value /= sum;
    return std::log(extreme) + std::log(sum) / (smallest ? -p : p);
}

struct Sample {
    Matrix weights, gradient;
    double cost; // log of the soft load over the soft worst gain
};

Sample evaluate(const Matrix& channels, double limit, Matrix weights, int exponent)
{
    Matrix received = times(channels, weights);
    Vector gains = row_powers(received), loads = row_powers(weights);
    const double total = std::accumulate(loads.begin(), loads.end(), 0.0);
    for (double& load : loads)
        load = limit < 1 ? load / limit : 0;
    loads.push_back(total);
    const double cost = soft_extreme(loads, exponent, false) - soft_extreme(gains, exponent, true);

    for (int beam = 0; beam < weights.columns; ++beam)
        for (int user = 0; user < received.rows; ++user)
            received(user, beam) *= -2 * gains[user];
    Matrix gradient = adjoint_times(channels, received);
    for (int beam = 0; beam < weights.columns; ++beam)
        for (int n = 0; n < weights.rows; ++n)
            gradient(n, beam) += 2 * (loads.back() + loads[n] / limit) * weights(n, beam);
    return {std::move(weights), std::move(gradient), cost};
}

/// The BFGS estimate of the inverse Hessian, over the real and imaginary parts of the weights.
class Curvature {
public:
    Curvature(int weights, double scale) : size(2 * weights), inverse(size * size)
    {
        for (int i = 0; i < size; ++i)
            inverse[i * (size + 1)] = scale;
    }

    Matrix apply(const Matrix& gradient) const
    {
        Matrix out(gradient.rows, gradient.columns);
        double* __restrict sum = reinterpret_cast<double*>(out.entries.data());
        for (int j = 0; j < size; ++j)
            for (int i = 0; i < size; ++i)
                sum[i] += inverse[j * size + i] * parts(gradient)[j];
        return out;
    }

    void update(const Matrix& step, const Matrix& gradient_change)
    {
        const double along = inner(step, gradient_change);
        if (!(along > 0))
            return;
        Matrix other = apply(gradient_change);
        other.add(-0.5 * (1 + inner(other, gradient_change) / along), step);
        const double *s = parts(step), *u = parts(other);
        for (int j = 0; j < size; ++j) {
            const double sj = s[j] / along, uj = u[j] / along;
            for (int i = 0; i < size; ++i)
                inverse[j * size + i] -= s[i] * uj + u[i] * sj;
        }
    }

private:
    static const double* parts(const Matrix& matrix)
    {
        return reinterpret_cast<const double*>(matrix.entries.data());
    }

    const int size;
    Vector inverse;
};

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

Matrix ascend(const Matrix& channels, double limit, Matrix weights,
              const std::vector<int>& exponents, int steps)
{
    // The cost is a logarithm, and its curvature at unit power grows as p.
    Curvature curvature(weights.entries.size(),
                        inner(weights, weights) * std::ldexp(1, -exponents.at(0)));
    for (const int exponent : exponents) {
        // Settling further than this is wasted: the soft minimum itself is off by about 1 / p.
        const double settled = std::ldexp(1e-4, -exponent);
        Sample here = evaluate(channels, limit, std::move(weights), exponent);
        for (int taken = 0; taken < steps; ++taken) {
            const Matrix uphill = curvature.apply(here.gradient);
            const double slope = inner(uphill, here.gradient);
            if (!(slope > settled))
                break;
            // Backtracking to Armijo's condition. A NaN cost, from a user in a null, fails it.
            Sample next;
            double length = 1;
            for (; length > 1e-10; length *= 0.3) {
                Matrix trial = here.weights;
                trial.add(-length, uphill);
                next = evaluate(channels, limit, std::move(trial), exponent);
                if (next.cost <= here.cost - 1e-4 * length * slope)
                    break;
            }
            if (length <= 1e-10)
                break;
            here.weights.add(-1, next.weights);
            here.gradient.add(-1, next.gradient);
            curvature.update(here.weights, here.gradient);
            here = std::move(next);
        }
        weights = std::move(here.weights);
    }
    return weights;
}

} // namespace gr::sbfcast::maths
