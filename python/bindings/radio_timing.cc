// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/radio_timing.h"
#include "bindings.h"

#include <pybind11/functional.h>

using gr::sbfcast::burst_timer;
using gr::sbfcast::gap_counter;
using gr::sbfcast::StreamCheck;

static const Binder bind_radio_timing([](py::module_& m) {
    py::class_<burst_timer, gr::block, gr::basic_block, std::shared_ptr<burst_timer>>(m,
                                                                                      "burst_timer")
        .def(py::init(&gnuradio::make_block_sptr<burst_timer, int, double, int, int, double,
                                                 std::function<double()>, StreamCheck>))
        .def("recover", &burst_timer::recover)
        .def("end_time", &burst_timer::end_time);
    py::class_<gap_counter, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<gap_counter>>(m, "gap_counter")
        .def(py::init(&gnuradio::make_block_sptr<gap_counter, double, StreamCheck>))
        .def("gaps", &gap_counter::gaps)
        .def("lost_samples", &gap_counter::lost_samples);
});
