// SPDX-License-Identifier: GPL-3.0-or-later
// The header parser, so that tests can feed it what no transmitter would send.
#include "single_carrier/frame_format.h"
#include "bindings.h"

namespace dsp = gr::sbfcast::dsp;

namespace {

/// The fields of a header, or None if it is refused.
py::object parse_header(const dsp::ControlBlock& block)
{
    using namespace py::literals;
    const auto header = dsp::Header::parse(block);
    if (!header || !dsp::single_carrier::fits_a_frame(*header))
        return py::none();
    return py::dict("packed"_a = header->pack(),
                    "symbols"_a = dsp::single_carrier::symbols_of(*header),
                    "rank"_a = header->law.rank, "coded_bits"_a = header->coded_bits());
}

const Binder bind_frame_format([](py::module_& m) { m.def("parse_header", &parse_header); });

} // namespace
