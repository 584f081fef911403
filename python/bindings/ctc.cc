// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/ctc.h"
#include "bindings.h"

#include <gnuradio/sbfcast/ctc_coders.h>

namespace {

using namespace gr::sbfcast;

py::ssize_t count_words(const py::array& words, int length)
{
    if (words.ndim() != 2 || words.shape(1) != length)
        throw py::value_error("expected rows of " + std::to_string(length) + " values");
    return words.shape(0);
}

// The coders keep their scratch space, so these two hold the GIL to keep other threads out of it.
Array<uint8_t> encode(dsp::CtcEncoder& encoder, const Array<uint8_t>& bits)
{
    const py::ssize_t words = count_words(bits, encoder.info_bits());
    Array<uint8_t> coded({words, py::ssize_t{encoder.coded_bits()}});
    encoder.encode(bits.data(), coded.mutable_data(), words);
    return coded;
}

Array<uint8_t> decode(dsp::CtcDecoder& decoder, const Array<float>& llrs)
{
    const py::ssize_t words = count_words(llrs, decoder.coded_bits());
    Array<uint8_t> bits({words, py::ssize_t{decoder.info_bits()}});
    decoder.decode(llrs.data(), bits.mutable_data(), words);
    return bits;
}

const Binder bind_ctc([](py::module_& m) {
    m.def("ctc_block_sizes", &dsp::ctc_block_sizes);
    m.def("make_ctc_encoder", &ctc_encoder::make);
    m.def("make_ctc_decoder", &ctc_decoder::make);
    py::class_<dsp::CtcEncoder>(m, "CtcEncoder").def(py::init<int, int>()).def("encode", &encode);
    py::class_<dsp::CtcDecoder>(m, "CtcDecoder")
        .def(py::init<int, int, int, bool>())
        .def("decode", &decode)
        .def("iterations_used", &dsp::CtcDecoder::iterations_used);
});

} // namespace
