// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/constellation.h"
#include "bindings.h"
#include "fec/ctc.h"
#include "fec/ldpc.h"

#include <gnuradio/sbfcast/ctc_coders.h>
#include <gnuradio/sbfcast/ldpc_coders.h>

namespace {

using namespace gr::sbfcast;

py::ssize_t count_words(const py::array& words, int length)
{
    if (words.ndim() != 2 || words.shape(1) != length)
        throw py::value_error("expected rows of " + std::to_string(length) + " values");
    return words.shape(0);
}

/// The LDPC code for words of one shape, with the turbo coders' methods.
class LdpcCoder {
public:
    LdpcCoder(int info_bits, int coded_bits, int bits_per_symbol, int iterations, bool early_stop)
        : d_shape(info_bits, coded_bits, dsp::even_modulation(bits_per_symbol).bits),
          d_decoder(iterations, early_stop)
    {
    }

    int info_bits() const { return d_shape.info_bits; }
    int coded_bits() const { return d_shape.coded_bits; }

    void encode(const uint8_t* bits, uint8_t* coded, size_t count)
    {
        for (size_t i = 0; i < count; i++)
            d_encoder.encode(d_shape, bits + i * info_bits(), coded + i * coded_bits());
    }

    void decode(const float* llrs, uint8_t* bits, size_t count)
    {
        for (size_t i = 0; i < count; i++)
            d_decoder.decode(d_shape, llrs + i * coded_bits(), bits + i * info_bits());
    }

private:
    const dsp::LdpcShape d_shape;
    dsp::LdpcEncoder d_encoder;
    dsp::LdpcDecoder d_decoder;
};

// The coders keep their scratch space, so these two hold the GIL to keep other threads out of it.
template <class Encoder>
Array<uint8_t> encode(Encoder& encoder, const Array<uint8_t>& bits)
{
    const py::ssize_t words = count_words(bits, encoder.info_bits());
    Array<uint8_t> coded({words, py::ssize_t{encoder.coded_bits()}});
    encoder.encode(bits.data(), coded.mutable_data(), words);
    return coded;
}

template <class Decoder>
Array<uint8_t> decode(Decoder& decoder, const Array<float>& llrs)
{
    const py::ssize_t words = count_words(llrs, decoder.coded_bits());
    Array<uint8_t> bits({words, py::ssize_t{decoder.info_bits()}});
    decoder.decode(llrs.data(), bits.mutable_data(), words);
    return bits;
}

const Binder bind_coders([](py::module_& m) {
    m.def("ctc_block_sizes", &dsp::ctc_block_sizes);
    m.def("make_ctc_encoder", &ctc_encoder::make);
    m.def("make_ctc_decoder", &ctc_decoder::make);
    py::class_<dsp::CtcEncoder>(m, "CtcEncoder")
        .def(py::init<int, int>())
        .def("encode", &encode<dsp::CtcEncoder>);
    py::class_<dsp::CtcDecoder>(m, "CtcDecoder")
        .def(py::init<int, int, int, bool>())
        .def("decode", &decode<dsp::CtcDecoder>)
        .def("iterations_used", &dsp::CtcDecoder::iterations_used);
    m.def("make_ldpc_encoder", &ldpc_encoder::make);
    m.def("make_ldpc_decoder", &ldpc_decoder::make);
    py::class_<LdpcCoder>(m, "LdpcCoder")
        .def(py::init<int, int, int, int, bool>())
        .def("encode", &encode<LdpcCoder>)
        .def("decode", &decode<LdpcCoder>);
});

} // namespace
