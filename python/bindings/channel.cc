// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"

#include <gnuradio/sbfcast/channel.h>

using namespace gr::sbfcast;

static const Binder bind_channel([](py::module_& m) {
    py::class_<chain_settings>(m, "ChainSettings")
        .def(py::init<double, double, double, double>(), py::arg("phase"), py::arg("drift"),
             py::arg("delay"), py::arg("saturation"));

    py::class_<tone_settings>(m, "ToneSettings")
        .def(py::init<std::complex<double>, double, double>(), py::arg("amplitude"),
             py::arg("frequency"), py::arg("drift"));

    py::class_<burst_settings>(m, "BurstSettings")
        .def(py::init<double, double, double, double, double, double>(), py::arg("power"),
             py::arg("duty"), py::arg("length"), py::arg("hopping"), py::arg("bandwidth"),
             py::arg("hop_range"));

    py::class_<user_settings>(m, "UserSettings")
        .def(py::init<uint64_t, double, double, decltype(user_settings::paths), double, double,
                      double, double, double, double, double, std::complex<double>, double,
                      decltype(user_settings::tones), burst_settings, double, double, double>(),
             py::arg("seed"), py::arg("doppler"), py::arg("delay"), py::arg("paths"),
             py::arg("clock_offset"), py::arg("phase"), py::arg("frequency"), py::arg("linewidth"),
             py::arg("noise"), py::arg("iq_gain"), py::arg("iq_phase"), py::arg("dc"),
             py::arg("gain"), py::arg("tones"), py::arg("bursts"), py::arg("agc_step"),
             py::arg("agc_interval"), py::arg("full_scale"));

    using Unlocked = py::call_guard<py::gil_scoped_release>;
    py::class_<channel, gr::block, gr::basic_block, channel::sptr>(m, "channel")
        .def(py::init(&channel::make))
        .def("_set_amplitude", &channel::set_amplitude)
        .def("_set_matrix", &channel::set_matrix, Unlocked())
        .def("_set_dopplers", &channel::set_dopplers, Unlocked())
        .def("_set_shadowing", &channel::set_shadowing, Unlocked())
        .def("_matrix", &channel::matrix, Unlocked());
});
