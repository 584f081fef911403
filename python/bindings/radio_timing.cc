// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/radio_timing.h"
#include "bindings.h"

#include <pybind11/functional.h>

using gr::sbfcast::burst_timer;
using gr::sbfcast::fault_counter;
using gr::sbfcast::gap_counter;
using gr::sbfcast::StreamCheck;

static const Binder bind_radio_timing([](py::module_& m) {
    py::class_<burst_timer, gr::block, gr::basic_block, std::shared_ptr<burst_timer>>(m,
                                                                                      "burst_timer")
        .def(py::init(&gnuradio::make_block_sptr<burst_timer, int, double, int, int, double,
                                                 std::function<double()>, StreamCheck>))
        .def("read_clock", &burst_timer::read_clock)
        .def("halt", &burst_timer::halt)
        .def("has_ended", &burst_timer::has_ended)
        .def("end_time", &burst_timer::end_time)
        .def("lead_time", &burst_timer::lead_time)
        .def("restarts", &burst_timer::restarts);
    py::class_<fault_counter, gr::block, gr::basic_block, std::shared_ptr<fault_counter>>(
        m, "fault_counter")
        .def(py::init(
            &gnuradio::make_block_sptr<fault_counter, const std::shared_ptr<burst_timer>&>))
        .def("underflows", &fault_counter::underflows)
        .def("late_packets", &fault_counter::late_packets)
        .def("sequence_errors", &fault_counter::sequence_errors);
    py::class_<gap_counter, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<gap_counter>>(m, "gap_counter")
        .def(py::init(&gnuradio::make_block_sptr<gap_counter, double, StreamCheck>))
        .def("gaps", &gap_counter::gaps)
        .def("lost_samples", &gap_counter::lost_samples)
        .def("repeated_rates", &gap_counter::repeated_rates);
});
