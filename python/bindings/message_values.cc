// SPDX-License-Identifier: GPL-3.0-or-later
// Messages as Python values. pmt.to_python makes a Python object of each element of a vector, which
// for a frame's LLRs takes longer than receiving the frame.
#include "bindings.h"

#include <pmt/pmt.h>

namespace {

/// The array shares the vector's memory, and keeps it alive.
template <class T>
py::object as_array(const pmt::pmt_t& vector)
{
    size_t bytes;
    const void* elements = pmt::uniform_vector_elements(vector, bytes);
    return Array<T>(bytes / sizeof(T), static_cast<const T*>(elements), py::cast(vector));
}

py::object value_of(const pmt::pmt_t& message)
{
    if (pmt::is_null(message))
        return py::none();
    if (pmt::is_bool(message))
        return py::bool_(pmt::to_bool(message));
    if (pmt::is_symbol(message))
        return py::str(pmt::symbol_to_string(message));
    if (pmt::is_integer(message))
        return py::int_(pmt::to_long(message));
    if (pmt::is_real(message))
        return py::float_(pmt::to_double(message));
    if (pmt::is_u8vector(message))
        return as_array<uint8_t>(message);
    if (pmt::is_f32vector(message))
        return as_array<float>(message);
    if (pmt::is_c32vector(message))
        return as_array<std::complex<float>>(message);
    if (pmt::is_dict(message)) {
        py::dict fields;
        for (auto rest = message; pmt::is_pair(rest); rest = pmt::cdr(rest))
            fields[value_of(pmt::caar(rest))] = value_of(pmt::cdar(rest));
        return fields;
    }
    if (pmt::is_pair(message))
        return py::make_tuple(value_of(pmt::car(message)), value_of(pmt::cdr(message)));
    return py::module_::import("pmt").attr("to_python")(message);
}

} // namespace

static const Binder bind_message_values([](py::module_& m) { m.def("value_of", value_of); });
