// SPDX-License-Identifier: GPL-3.0-or-later
// The inner loops of the design maths, for gnuradio.sbfcast.design. Each releases the GIL.
#include "fixed_weights.h"
#include "interior_point.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::sbfcast::maths;

namespace {

using Columns = py::array_t<Complex, py::array::f_style | py::array::forcecast>;
using Rows = py::array_t<Complex, py::array::c_style | py::array::forcecast>;
using Reals = py::array_t<double, py::array::c_style | py::array::forcecast>;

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

Columns climb(const Columns& channels, double limit, const Columns& start,
              const std::vector<int>& exponents, int steps)
{
    const Matrix h = to_matrix(channels), weights = to_matrix(start);
    require_shape(weights.rows == h.columns);
    return to_array(without_gil([&] { return ascend(h, limit, weights, exponents, steps); }));
}

} // namespace

PYBIND11_MODULE(_maths, m)
{
    load_routines(scipy_routine);
    m.def("solve_covariance", &solve);
    m.def("best_candidates", &select_best);
    m.def("ascend", &climb);
}
