// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "simd/simd.h"

static std::vector<void (*)(py::module_&)>& binders()
{
    static std::vector<void (*)(py::module_&)> all;
    return all;
}

Binder::Binder(void (*bind)(py::module_&)) { binders().push_back(bind); }

PYBIND11_MODULE(_native, m)
{
    // These register the base classes of our blocks and coders.
    py::module_::import("gnuradio.gr");
    py::module_::import("gnuradio.fec");

    namespace dsp = gr::sbfcast::dsp;
    m.def("simd_levels", &dsp::simd_levels);
    m.def("simd_level", &dsp::simd_level);
    m.def("set_simd_level", &dsp::set_simd_level);
    if (const char* level = std::getenv("SBFCAST_SIMD"))
        dsp::set_simd_level(level);

    for (auto bind : binders())
        bind(m);
}
