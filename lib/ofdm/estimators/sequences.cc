// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/sequences.h"

#include <Eigen/Eigenvalues>

#include <numeric>

namespace gr::sbfcast::dsp::ofdm {

// By their three-term recurrence.
std::vector<float> polynomials(const std::vector<double>& points, int count)
{
    const int size = points.size();
    std::vector<float> out(count * size);
    std::vector<double> before(size, 0), now(size, 1);
    double norm = 0;
    for (int degree = 0; degree < std::min(count, size); degree++) {
        std::copy(now.begin(), now.end(), &out[degree * size]);
        double centre = 0;
        for (int i = 0; i < size; i++)
            centre += points[i] * now[i] * now[i] / size;
        for (int i = 0; i < size; i++)
            before[i] = (points[i] - centre) * now[i] - norm * before[i];
        std::swap(before, now);
        norm = std::sqrt(std::inner_product(now.begin(), now.end(), now.begin(), 0.0) / size);
        for (double& value : now)
            value /= norm;
    }
    return out;
}

// They are the eigenvectors of a difference operator (Slepian, 1978). Among the polynomials P_n of
// the centred bin x, that operator is the matrix
//
//     n (n + 1) / 2 on the diagonal  +  (1 - cos(2 pi reach)) mean(P_m x^2 P_n)
std::vector<float> slepian_sequences(const std::vector<double>& bins, double reach, int count)
{
    if (reach == 0)
        return polynomials(bins, count);
    // The sequences that are kept have next to nothing of the degrees beyond these.
    const int size = bins.size(), degrees = std::min(size, 3 * count / 2);
    const std::vector<float> basis = polynomials(bins, degrees);
    const double middle = (bins.front() + bins.back()) / 2;
    const double strength = (1 - std::cos(2 * M_PI * reach)) / size;
    Eigen::MatrixXd matrix = Eigen::MatrixXd::Zero(degrees, degrees);
    for (int n = 0; n < degrees; n++) {
        matrix(n, n) = n * (n + 1) / 2;
        for (int m = 0; m <= n; m++)
            for (int i = 0; i < size; i++)
                matrix(n, m) += strength * (bins[i] - middle) * (bins[i] - middle) *
                                basis[n * size + i] * basis[m * size + i];
    }
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(matrix);
    std::vector<float> out(count * size);
    for (int k = 0; k < std::min(count, degrees); k++)
        for (int n = 0; n < degrees; n++)
            for (int i = 0; i < size; i++)
                out[k * size + i] += float(solver.eigenvectors()(n, k)) * basis[n * size + i];
    return out;
}

} // namespace gr::sbfcast::dsp::ofdm
