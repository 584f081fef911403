// SPDX-License-Identifier: GPL-3.0-or-later
// The inner loops of the design maths, for gnuradio.sbfcast.design. Each releases the GIL.
#include "candidates.h"
#include "interior_point.h"
#include "search.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::sbfcast::maths;

namespace {

using Columns = py::array_t<Complex, py::array::f_style | py::array::forcecast>;
template <class Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;
using Rows = Array<Complex>;
using Reals = Array<double>;

void require_shape(bool holds)
{
    if (!holds)
        throw py::value_error("an array is empty or has the wrong shape");
}

Matrix to_matrix(const Columns& array)
{
    require_shape(array.ndim() == 2 && array.size() > 0);
    Matrix matrix(array.shape(0), array.shape(1));
    std::copy_n(array.data(), array.size(), matrix.entries.data());
    return matrix;
}

Columns to_array(const Matrix& matrix)
{
    return Columns({matrix.rows, matrix.columns}, matrix.entries.data());
}

Reals to_array(const Vector& vector) { return Reals(vector.size(), vector.data()); }

template <class Work>
auto without_gil(Work work)
{
    py::gil_scoped_release released;
    return work();
}

void* scipy_routine(const char* name)
{
    for (const char* library : {"scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"}) {
        const py::dict exported = py::module_::import(library).attr("__pyx_capi__");
        if (exported.contains(name)) {
            const py::object capsule = exported[name];
            return PyCapsule_GetPointer(capsule.ptr(), PyCapsule_GetName(capsule.ptr()));
        }
    }
    throw std::runtime_error(std::string("SciPy does not export ") + name);
}

py::tuple solve(const Columns& directions, const Reals& demands, double limit, double tolerance)
{
    const Matrix a = to_matrix(directions);
    require_shape(demands.size() == a.rows);
    const Vector b(demands.data(), demands.data() + demands.size());
    const Solution found = without_gil([&] { return solve_covariance(a, b, limit, tolerance); });
    return py::make_tuple(to_array(found.covariance), to_array(found.user_weights),
                          to_array(found.antenna_prices));
}

std::vector<int> select_best(const Columns& by_user, double limit, const Rows& candidates, int keep)
{
    const Matrix channels = to_matrix(by_user);
    require_shape(candidates.ndim() == 3 && candidates.shape(2) == channels.rows && keep > 0);
    const int count = candidates.shape(0), beams = candidates.shape(1);
    return without_gil(
        [&] { return best_candidates(channels, limit, candidates.data(), count, beams, keep); });
}

/// Visits the entries of B x N x (beams K) factors in order, with each one's place in a codebook.
template <class Visit>
void for_each_weight(const Shape& shape, Visit visit)
{
    const int columns = shape.columns();
    for (int band = 0; band < shape.bands; band++)
        for (int n = 0; n < shape.antennas; n++)
            for (int column = 0; column < columns; column++)
                visit((band * columns + column) * shape.beam_size() + n);
}

/// The arguments are those of design/search.py. Returns the factors found, their rates in nats, and
/// the users' shares.
py::tuple climb(const Array<std::complex<float>>& h, const Array<float>& weights,
                const Array<int>& bands, float limit, float tolerated, const Rows& starts,
                int beams, const std::vector<std::pair<float, int>>& schedule)
{
    require_shape(h.ndim() == 3 && h.size() > 0 && starts.ndim() == 4 && starts.size() > 0);
    const Channels channels{int(h.shape(0)), int(h.shape(1)), h.data(),
                            weights.data(),  bands.data(),    tolerated};
    require_shape(weights.size() == h.shape(0) * h.shape(1) && bands.size() == h.shape(1));
    require_shape(beams > 0 && starts.shape(3) % beams == 0);
    require_shape(starts.shape(2) == h.shape(2));
    const Shape shape{int(starts.shape(1)), int(starts.shape(3) / beams), beams, int(h.shape(2))};
    for (int s = 0; s < channels.vectors; s++)
        require_shape(channels.bands[s] >= 0 && channels.bands[s] < shape.bands);
    std::vector<Stage> stages;
    for (const auto& [sharpness, steps] : schedule)
        stages.push_back({sharpness, steps});

    Rows found(std::vector<py::ssize_t>(starts.shape(), starts.shape() + 4));
    Vector rates(starts.shape(0));
    Reals shares({starts.shape(0), h.shape(0)});
    double* share = shares.mutable_data();
    const Complex* in = starts.data();
    Complex* out = found.mutable_data();
    without_gil([&] {
        Search search(channels, shape, limit);
        const double scale = 1 / std::sqrt(shape.entries);
        Floats codebook(shape.size());
        for (double& rate : rates) {
            for_each_weight(shape, [&](int at) {
                codebook[at] = in->real();
                codebook[at + shape.half()] = in->imag();
                in++;
            });
            rate = search.climb(codebook, stages);
            share = std::copy_n(search.shares().begin(), channels.users, share);
            for_each_weight(shape, [&](int at) {
                *out++ = scale * Complex(codebook[at], codebook[at + shape.half()]);
            });
        }
    });
    return py::make_tuple(found, to_array(rates), shares);
}

} // namespace

PYBIND11_MODULE(_maths, m)
{
    load_routines(scipy_routine);
    m.def("solve_covariance", &solve);
    m.def("best_candidates", &select_best);
    m.def("climb", &climb);
}
