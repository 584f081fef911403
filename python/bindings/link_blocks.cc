// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"

#include <gnuradio/sbfcast/ofdm.h>
#include <gnuradio/sbfcast/receiver.h>
#include <gnuradio/sbfcast/symbol_blocks.h>
#include <gnuradio/sbfcast/transmitter.h>

using namespace gr::sbfcast;

template <class Block, class... Bases>
static auto bind_block(py::module_& m, const char* name)
{
    return py::class_<Block, Bases..., gr::block, gr::basic_block, std::shared_ptr<Block>>(m, name)
        .def(py::init(&Block::make));
}

/// As a first argument, it picks the OFDM receiver, whose others are the single carrier's.
struct Ofdm {};

static const Binder bind_link_blocks([](py::module_& m) {
    py::class_<Ofdm>(m, "Ofdm").def(py::init());
    // These wait for a lock that the block holds while it works.
    const py::call_guard<py::gil_scoped_release> unlocked;
    bind_block<transmitter>(m, "transmitter")
        .def(py::init(&make_ofdm_transmitter))
        .def("set_design", &transmitter::set_design, unlocked)
        .def("set_modulation", &transmitter::set_modulation, unlocked)
        .def("set_fec", &transmitter::set_fec, unlocked)
        .def("set_amplitude", &transmitter::set_amplitude, unlocked)
        .def("set_sounding_interval", &transmitter::set_sounding_interval, unlocked)
        .def("set_file_check", &transmitter::set_file_check, unlocked)
        .def("set_layout", &transmitter::set_layout, unlocked)
        .def("set_pattern", &transmitter::set_pattern, unlocked)
        .def("sound", &transmitter::sound)
        .def("finish", &transmitter::finish)
        .def("counts", &transmitter::counts, unlocked);
    bind_block<receiver>(m, "receiver")
        .def(py::init([](Ofdm, pmt::pmt_t design, bool only_known, double max_offset) {
            return make_ofdm_receiver(design, only_known, max_offset);
        }))
        .def("set_design", &receiver::set_design)
        .def("set_tuning", &receiver::set_tuning)
        .def("set_threads", &receiver::set_threads)
        .def("set_live_rate", &receiver::set_live_rate)
        .def("set_warn_after", &receiver::set_warn_after)
        .def("set_pattern", &receiver::set_pattern)
        .def("counts", &receiver::counts);
    bind_block<precoder, gr::sync_block>(m, "precoder").def("set_design", &precoder::set_design);
    bind_block<combiner, gr::sync_block>(m, "combiner")
        .def("set_design", &combiner::set_design)
        .def("set_channel", &combiner::set_channel)
        .def("set_noise", &combiner::set_noise);
    bind_block<mapper, gr::sync_decimator, gr::sync_block>(m, "mapper");
    bind_block<demapper, gr::sync_interpolator, gr::sync_block>(m, "demapper");
});
