// SPDX-License-Identifier: GPL-3.0-or-later
// Each file in this folder adds its names to the extension through one static Binder.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;

struct Binder {
    explicit Binder(void (*bind)(py::module_&));
};

/// A contiguous NumPy array, converted to T if need be.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
