// SPDX-License-Identifier: GPL-3.0-or-later
#include "linear_algebra.h"

namespace gr::sbfcast::maths {
namespace {

// Fortran takes every argument by address.
template <class... Arguments>
void call(void* routine, Arguments*... arguments)
{
    reinterpret_cast<void (*)(Arguments*...)>(routine)(arguments...);
}

void *zgemm, *zheev, *zpotrf, *ztrtri, *dpotrf, *dpotrs;
const Complex one = 1, zero = 0;

Matrix product(const char* form, const Matrix& a, const Matrix& b, int first, Matrix out)
{
    const int depth = form[0] == 'N' ? a.columns : a.rows;
    call(zgemm, form, form + 1, &out.rows, &out.columns, &depth, &one, &a(first, 0), &a.rows,
         &b(first, 0), &b.rows, &zero, out.entries.data(), &out.rows);
    return out;
}

} // namespace

void load_routines(const std::function<void*(const char*)>& find)
{
    zgemm = find("zgemm");
    zheev = find("zheev");
    zpotrf = find("zpotrf");
    ztrtri = find("ztrtri");
    dpotrf = find("dpotrf");
    dpotrs = find("dpotrs");
}

void Matrix::add(double scale, const Matrix& other)
{
    for (size_t i = 0; i < entries.size(); ++i)
        entries[i] += scale * other.entries[i];
}

Matrix times(const Matrix& a, const Matrix& b)
{
    return product("NN", a, b, 0, Matrix(a.rows, b.columns));
}

Matrix adjoint_times(const Matrix& a, const Matrix& b)
{
    return product("CN", a, b, 0, Matrix(a.columns, b.columns));
}

Matrix times_adjoint(const Matrix& a, const Matrix& b) { return lower_panel(a, b, 0, b.rows); }

Matrix lower_panel(const Matrix& a, const Matrix& b, int first, int count)
{
    return product("NC", a, b, first, Matrix(a.rows - first, count));
}

double inner(const Matrix& a, const Matrix& b)
{
    double sum = 0;
    for (size_t i = 0; i < a.entries.size(); ++i)
        sum += (std::conj(a.entries[i]) * b.entries[i]).real();
    return sum;
}

Matrix hermitian_part(Matrix a)
{
    for (int j = 0; j < a.columns; ++j)
        for (int i = j; i < a.rows; ++i) {
            const Complex mean = 0.5 * (a(i, j) + std::conj(a(j, i)));
            a(i, j) = mean;
            a(j, i) = std::conj(mean);
        }
    return a;
}

double smallest_eigenvalue(Matrix a)
{
    const int room = 2 * a.rows;
    std::vector<Complex> work(room);
    Vector values(4 * a.rows); // the eigenvalues, then real workspace
    int failed;
    call(zheev, "N", "L", &a.rows, a.entries.data(), &a.rows, values.data(), work.data(), &room,
         values.data() + a.rows, &failed);
    return values[0];
}

bool cholesky(Matrix& a)
{
    int failed;
    call(zpotrf, "L", &a.rows, a.entries.data(), &a.rows, &failed);
    return !failed;
}

bool invert_cholesky(Matrix& a)
{
    if (!cholesky(a))
        return false;
    int failed;
    call(ztrtri, "L", "N", &a.rows, a.entries.data(), &a.rows, &failed);
    for (int j = 1; j < a.columns; ++j)
        std::fill_n(&a(0, j), j, zero);
    return !failed;
}

bool cholesky(Vector& matrix, int size)
{
    int failed;
    call(dpotrf, "L", &size, matrix.data(), &size, &failed);
    return !failed;
}

void cholesky_solve(const Vector& factor, Vector& right_side)
{
    const int size = right_side.size(), count = 1;
    int failed;
    call(dpotrs, "L", &size, &count, factor.data(), &size, right_side.data(), &size, &failed);
}

} // namespace gr::sbfcast::maths
