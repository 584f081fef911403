// SPDX-License-Identifier: GPL-3.0-or-later
// The symbol-level kernels on NumPy arrays, for the error-rate simulator and the tests.
#include "beam/constellation.h"
#include "beam/weights.h"
#include "bindings.h"

namespace dsp = gr::sbfcast::dsp;
using dsp::cf;

namespace {

void require(bool holds, const char* message)
{
    if (!holds)
        throw std::invalid_argument(message);
}

dsp::Design design_of(const std::string& scheme, uint32_t seed, const Array<cf>& factor)
{
    require(factor.ndim() == 2, "the factor must be a matrix");
    return {scheme, seed, int(factor.shape(0)), {factor.data(), factor.data() + factor.size()}};
}

/// By its name, or by its bits for an evenly spaced one.
const dsp::Modulation& modulation_of(const py::object& which)
{
    if (!py::isinstance<py::str>(which))
        return dsp::even_modulation(which.cast<int>());
    return dsp::kModulations[dsp::index_of(dsp::kModulations, which.cast<std::string>(),
                                           "modulation")];
}

Array<cf> precode(const std::string& scheme, uint32_t seed, const Array<cf>& factor, uint32_t frame,
                  const Array<cf>& symbols)
{
    const auto design = design_of(scheme, seed, factor);
    Array<cf> out({py::ssize_t(design.antennas), symbols.size()});
    std::vector<cf*> rows;
    for (int n = 0; n < design.antennas; n++)
        rows.push_back(out.mutable_data() + n * symbols.size());
    {
        py::gil_scoped_release unlocked;
        dsp::precode(design, frame, 0, symbols.data(), symbols.size(), rows.data());
    }
    return out;
}

py::tuple combine(const std::string& scheme, uint32_t seed, const Array<cf>& factor, uint32_t frame,
                  const Array<cf>& g, const Array<cf>& received)
{
    const auto design = design_of(scheme, seed, factor);
    require(g.size() == design.law.rank, "g needs one entry for each column of the factor");
    Array<cf> symbols(received.size());
    Array<float> gains(received.size());
    {
        py::gil_scoped_release unlocked;
        dsp::combine(design.law, g.data(), frame, 0, received.data(), received.size(),
                     symbols.mutable_data(), gains.mutable_data());
    }
    return py::make_tuple(symbols, gains);
}

Array<cf> map_bits(const Array<uint8_t>& bits, const py::object& which)
{
    const auto& modulation = modulation_of(which);
    require(bits.size() % modulation.bits == 0, "the bits must fill whole symbols");
    Array<cf> symbols(bits.size() / modulation.bits);
    dsp::map_bits(bits.data(), modulation, symbols.size(), symbols.mutable_data());
    return symbols;
}

Array<float> demap(const Array<cf>& symbols, const Array<float>& snr, const py::object& which)
{
    const auto& modulation = modulation_of(which);
    require(snr.size() == symbols.size(), "each symbol needs an SNR");
    Array<float> llrs(symbols.size() * modulation.bits);
    dsp::demap(symbols.data(), snr.data(), 1, modulation, symbols.size(), llrs.mutable_data());
    return llrs;
}

const Binder bind_symbol_kernels([](py::module_& m) {
    m.def("precode", &precode);
    m.def("combine", &combine);
    m.def("map_bits", &map_bits);
    m.def("demap", &demap);
});

} // namespace
