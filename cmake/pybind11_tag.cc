// SPDX-License-Identifier: GPL-3.0-or-later
// Bindings.cmake compiles this and reads the tag from the result.
#include <pybind11/pybind11.h>

const char* tag = PYBIND11_INTERNALS_ID;
