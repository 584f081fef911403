// SPDX-License-Identifier: GPL-3.0-or-later
// Small Hermitian least-squares systems. The leading rows of the factor solve the model made of
// the leading terms alone, so one factor serves a whole family of nested models.
#pragma once

#include "simd/types.h"

#include <vector>

namespace gr::sbfcast::dsp {

class Cholesky {
public:
    void reset(int size) { d_size = size, d_lower.assign(size * size, 0); }

    /// Adds weight * conj(u) u^T to the normal matrix.
    void add(const cf* u, double weight)
    {
        for (int i = 0; i < d_size; i++) {
            const cd left = weight * std::conj(cd(u[i]));
            for (int j = 0; j <= i; j++)
                at(i, j) += left * cd(u[j]);
        }
    }

    /// `ridge` is added to the diagonal, and keeps a singular system solvable.
    void factor(double ridge)
    {
        for (int i = 0; i < d_size; i++)
            for (int j = 0; j <= i; j++) {
                cd sum = at(i, j);
                for (int k = 0; k < j; k++)
                    sum -= at(i, k) * std::conj(at(j, k));
                at(i, j) =
                    i == j ? std::sqrt(std::max(sum.real(), 0.0) + ridge) : sum / at(j, j).real();
            }
    }

    /// After this, |b[i]|^2 is the squared error that term i removes.
    void forward(cd* b, int size)
    {
        for (int i = 0; i < size; i++) {
            for (int k = 0; k < i; k++)
                b[i] -= at(i, k) * b[k];
            b[i] /= at(i, i).real();
        }
    }

    void backward(cd* b, int size)
    {
        for (int i = size - 1; i >= 0; i--) {
            b[i] /= at(i, i).real();
            for (int k = 0; k < i; k++)
                b[k] -= std::conj(at(i, k)) * b[i];
        }
    }

private:
    cd& at(int i, int j) { return d_lower[i * d_size + j]; }

    int d_size = 0;
    std::vector<cd> d_lower;
};

} // namespace gr::sbfcast::dsp
