// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/radio_timing.h"
#include "bindings.h"

#include <pybind11/functional.h>

using gr::sbfcast::burst_timer;
using gr::sbfcast::gap_counter;

template <class Block>
using SyncBlock =
    py::class_<Block, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<Block>>;

static Binder binder([](py::module_& m) {
    SyncBlock<burst_timer>(m, "burst_timer")
        .def(py::init(
            &gnuradio::make_block_sptr<burst_timer, double, double, std::function<double()>>))
        .def("recover", &burst_timer::recover)
        .def("end_time", &burst_timer::end_time);
    SyncBlock<gap_counter>(m, "gap_counter")
        .def(py::init(&gnuradio::make_block_sptr<gap_counter, double>))
        .def("gaps", &gap_counter::gaps)
        .def("lost_samples", &gap_counter::lost_samples);
});
