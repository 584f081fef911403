// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "blocks/tuner_block.h"

using gr::sbfcast::tuner_block;

static const Binder bind_tuner([](py::module_& m) {
    py::class_<tuner_block, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<tuner_block>>(m, "tuner")
        .def(py::init(&gnuradio::make_block_sptr<tuner_block, double, bool>))
        .def("set_tuning", &tuner_block::set_tuning);
});
