// SPDX-License-Identifier: GPL-3.0-or-later
#include "interior_point.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::sbfcast::maths {
namespace {

constexpr int max_steps = 80;
constexpr int panel_width = 96; // keeps the M x M complex products out of memory

// In standard form the constraints are <A_k, X> + e_k t - s_k = b_k. The M users come first, with
// A_k = a_k^H a_k and e_k = 0. The power budgets follow, with A_k = -D_k for a diagonal D_k,
// e_k = 1 and b_k = 0. The dual slacks are Z = -sum y_k A_k and 1 - sum e_k y_k.

/// One side of the problem: X with (s, t), or Z with (y, the dual slack of t).
struct Point {
    Matrix matrix;
    Vector scalars;

    void add(double scale, const Point& other)
    {
        matrix.add(scale, other.matrix);
        for (size_t k = 0; k < scalars.size(); ++k)
            scalars[k] += scale * other.scalars[k];
    }
};

struct Direction {
    Point primal, dual;
};

double inner(const Point& a, const Point& b)
{
    return std::inner_product(a.scalars.begin(), a.scalars.end(), b.scalars.begin(),
                              inner(a.matrix, b.matrix));
}

/// `share` of the way to the boundary of the cone, and at most 1.
double step_length(const Point& from, const Matrix& inverse_root, const Point& change, double share)
{
    double fastest = share;
    for (size_t k = 0; k < from.scalars.size(); ++k)
        fastest = std::max(fastest, -change.scalars[k] / from.scalars[k]);
    // A scalar often stops the step first, and a Cholesky test is far cheaper than eigenvalues.
    Matrix reached = from.matrix;
    reached.add(1 / fastest, change.matrix);
    if (!cholesky(reached))
        fastest = std::max(fastest, -smallest_eigenvalue(times_adjoint(
                                        times(inverse_root, change.matrix), inverse_root)));
    return share / fastest;
}

class Solver {
public:
    Solver(const Matrix& directions, const Vector& demands, double limit)
        : a(directions), demands(demands), limit(limit), users(a.rows), antennas(a.columns)
    {
        budgets.emplace_back(antennas, 1.0);
        for (int n = 0; limit < 1 && n < antennas; ++n)
            budgets.emplace_back(antennas, 0.0)[n] = 1 / limit;
        count = users + budgets.size();
        start();
    }

    Solution run(double tolerance)
    {
        Solution best{primal.matrix, Vector(users), Vector(antennas)};
        double upper = INFINITY, lower = 0;
        for (int steps = 0; steps < max_steps && factor_point(); ++steps) {
            // Rounding may spoil the last steps, so each side keeps its best certified value.
            if (const double power = power_needed(); power < upper) {
                upper = power;
                best.covariance = primal.matrix;
            }
            const Vector& y = dual.scalars;
            if (const double bound = std::inner_product(demands.begin(), demands.end(), &y[0], 0.0);
                bound > lower) {
                lower = bound;
                std::copy_n(y.begin(), users, best.user_weights.begin());
                for (int k = users + 1; k < count; ++k)
                    best.antenna_prices[k - users - 1] = y[k] / limit;
            }
            // Rows that differ by about 1e-6 are too alike for the Newton system to tell apart.
            // The path then ends with a true gap of a few 1e-7 left.
            const bool path_ended = inner(primal, dual) < 1e-3 * tolerance * lower;
            if (upper - lower <= tolerance * lower || path_ended || !factor_newton_system())
                break;
            step();
        }
        return best;
    }

private:
    /// Both sides start strictly feasible.
    void start()
    {
        primal.matrix = Matrix(antennas, antennas);
        for (int n = 0; n < antennas; ++n)
            primal.matrix(n, n) = 2;
        const double power = 3 * std::max<double>(antennas, 1 / limit);
        primal.scalars = constraints(primal.matrix);
        for (int k = 0; k < count; ++k)
            primal.scalars[k] += k < users ? -demands[k] : power;
        primal.scalars.push_back(power);

        const Matrix gram = adjoint_times(a, a);
        Vector y(count, 0.3 / antennas);
        std::fill_n(y.begin(), users, 0.3 / std::sqrt(inner(gram, gram)));
        y[users] = 0.5;
        dual = dual_change(std::move(y));
        dual.scalars.back() += 1;
    }

    /// <A_k, X> for each k, which also takes the Hermitian part of X.
    Vector constraints(const Matrix& x) const
    {
        const Matrix ax = times(a, x);
        Vector values(count);
        for (int n = 0; n < antennas; ++n) {
            for (int k = 0; k < users; ++k)
                values[k] += (ax(k, n) * std::conj(a(k, n))).real();
            for (int k = users; k < count; ++k)
                values[k] -= budgets[k - users][n] * x(n, n).real();
        }
        return values;
    }

    /// What a change in y does to the whole dual point.
    Point dual_change(Vector y) const
    {
        Matrix weighted = a;
        for (int n = 0; n < antennas; ++n)
            for (int k = 0; k < users; ++k)
                weighted(k, n) *= -y[k];
        Matrix z = hermitian_part(adjoint_times(a, weighted));
        for (int k = users; k < count; ++k)
            for (int n = 0; n < antennas; ++n)
                z(n, n) += y[k] * budgets[k - users][n];
        y.push_back(-std::accumulate(y.begin() + users, y.end(), 0.0));
        return {std::move(z), std::move(y)};
    }

    /// The t at which a multiple of X meets every demand.
    double power_needed() const
    {
        double served = INFINITY;
        for (int k = 0; k < users; ++k)
            served = std::min(served, values[k] / demands[k]);
        return served > 0 ? -*std::min_element(values.begin() + users, values.end()) / served
                          : INFINITY;
    }

    bool factor_point()
    {
        values = constraints(primal.matrix);
        primal_inverse_root = primal.matrix;
        dual_inverse_root = dual.matrix;
        return invert_cholesky(primal_inverse_root) && invert_cholesky(dual_inverse_root);
    }

    /// The lower triangle of Re tr(A_k X A_l Z^-1), plus the scalars' terms.
    void build_newton_system()
    {
        newton.resize(size_t(count) * count);
        auto entry = [&](int k, int l) -> double& { return newton[k + size_t(l) * count]; };
        const Matrix ax = times(a, primal.matrix), az = times(a, z_inverse);
        for (int first = 0; first < users; first += panel_width) {
            const int width = std::min(panel_width, users - first);
            const Matrix p = lower_panel(ax, a, first, width), q = lower_panel(az, a, first, width);
            for (int l = 0; l < width; ++l)
                for (int k = l; k < p.rows; ++k)
                    entry(first + k, first + l) = (p(k, l) * std::conj(q(k, l))).real();
        }
        for (int k = users; k < count; ++k) {
            for (int l = 0; l <= k; ++l)
                entry(k, l) = l < users ? 0 : primal.scalars[count] / dual.scalars[count];
            for (int n = 0; n < antennas; ++n) {
                const double d = budgets[k - users][n];
                if (d == 0)
                    continue;
                for (int l = 0; l < users; ++l)
                    entry(k, l) -= d * (ax(l, n) * std::conj(az(l, n))).real();
                for (int l = users; l <= k; ++l)
                    for (int m = 0; m < antennas; ++m)
                        entry(k, l) += d * budgets[l - users][m] *
                                       (primal.matrix(n, m) * z_inverse(m, n)).real();
            }
        }
        for (int k = 0; k < count; ++k)
            entry(k, k) += primal.scalars[k] / dual.scalars[k];
    }

    /// Duplicate users make the system singular in the limit; a small ridge then keeps it definite.
    bool factor_newton_system()
    {
        z_inverse = adjoint_times(dual_inverse_root, dual_inverse_root);
        for (double ridge : {0.0, 1e-14, 1e-12, 1e-10}) {
            build_newton_system();
            for (int k = 0; k < count; ++k)
                newton[k * (count + size_t(1))] *= 1 + ridge;
            if (cholesky(newton, count))
                return true;
        }
        return false;
    }

    /// The Newton direction whose primal part would be `change` if the dual point stood still.
    Direction direction(Point change) const
    {
        Vector y = constraints(change.matrix);
        const double power = primal.scalars[count] + change.scalars[count];
        for (int k = 0; k < count; ++k)
            y[k] = (k < users ? demands[k] : -power) + primal.scalars[k] + change.scalars[k] -
                   values[k] - y[k];
        cholesky_solve(newton, y);
        Point moved = dual_change(std::move(y));
        change.add(-1, product_over_dual(primal, moved));
        return {std::move(change), std::move(moved)};
    }

    /// x z Z^-1, made Hermitian.
    Point product_over_dual(const Point& x, const Point& z) const
    {
        Point out{hermitian_part(times(times(x.matrix, z.matrix), z_inverse)), x.scalars};
        for (int k = 0; k <= count; ++k)
            out.scalars[k] *= z.scalars[k] / dual.scalars[k];
        return out;
    }

    void step()
    {
        Point change{Matrix(antennas, antennas), Vector(count + 1)};
        change.add(-1, primal);
        const Direction guess = direction(change);
        const double p = step_length(primal, primal_inverse_root, guess.primal, 1);
        const double d = step_length(dual, dual_inverse_root, guess.dual, 1);
        const double gap = inner(primal, dual);
        const double gap_left = gap + p * inner(guess.primal, dual) +
                                d * inner(primal, guess.dual) +
                                p * d * inner(guess.primal, guess.dual);

        // A short predictor step means a badly centred point: centre more, and keep further from
        // the boundary.
        const double reach = std::min(p, d);
        const double centring =
            std::pow(std::clamp(gap_left / gap, 0.0, 1.0), std::max(1.0, 3 * reach * reach));
        const double share = 0.9 + 0.09 * reach;
        const double target = centring * gap / (antennas + count + 1);

        change.matrix.add(target, z_inverse);
        for (int k = 0; k <= count; ++k)
            change.scalars[k] += target / dual.scalars[k];
        change.add(-1, product_over_dual(guess.primal, guess.dual));
        const Direction move = direction(std::move(change));
        primal.add(step_length(primal, primal_inverse_root, move.primal, share), move.primal);
        dual.add(step_length(dual, dual_inverse_root, move.dual, share), move.dual);
    }

    const Matrix& a;
    const Vector& demands;
    const double limit;
    const int users, antennas;
    int count;                   // of constraints
    std::vector<Vector> budgets; // the diagonals of the D_k
    Point primal, dual;
    Vector values; // <A_k, X>
    Matrix primal_inverse_root, dual_inverse_root, z_inverse;
    Vector newton; // the Cholesky factor of the Newton system
};

} // namespace

Solution solve_covariance(const Matrix& directions, const Vector& demands, double limit,
                          double tolerance)
{
    return Solver(directions, demands, limit).run(tolerance);
}

} // namespace gr::sbfcast::maths
