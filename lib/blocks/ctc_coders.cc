// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/ctc_frames.h"

#include <gnuradio/sbfcast/ctc_coders.h>

#include <stdexcept>

namespace gr::sbfcast {
namespace {

dsp::CtcRate parse_rate(const std::string& rate)
{
    for (dsp::CtcRate known : {dsp::CtcRate{1, 3}, {1, 2}, {2, 3}, {3, 4}})
        if (rate == std::to_string(known.info) + "/" + std::to_string(known.coded))
            return known;
    throw std::invalid_argument("the turbo code has no rate '" + rate +
                                "'; choose from 1/3, 1/2, 2/3 and 3/4");
}

// The input of generic_work is void* in GNU Radio 3.10.5, and const void* by 3.10.12.
template <class In>
In input_of(void (fec::generic_encoder::*)(In, void*));
using Input = decltype(input_of(&fec::generic_encoder::generic_work));

class Encoder : public fec::generic_encoder {
public:
    Encoder(int info_bits, dsp::CtcRate rate)
        : generic_encoder("ctc_encoder"), d_rate(rate), d_frame_bits(info_bits),
          d_encoder(info_bits, rate)
    {
    }

    double rate() override { return static_cast<double>(d_rate.coded) / d_rate.info; }
    int get_input_size() override { return d_frame_bits; }
    int get_output_size() override { return d_rate.coded_length(d_frame_bits); }

    bool set_frame_size(unsigned int bits) override
    {
        d_frame_bits = bits;
        return true;
    }

    void generic_work(Input in, void* out) override
    {
        if (d_frame_bits % d_rate.info && !d_warned) {
            d_warned = true;
            d_logger->warn("a frame of {:d} bits has no whole length at this rate, so an async "
                           "decoder may misread it; use a multiple of {:d} bits",
                           d_frame_bits, d_rate.info);
        }
        d_encoder.encode(static_cast<const uint8_t*>(in), d_frame_bits, static_cast<uint8_t*>(out));
    }

private:
    const dsp::CtcRate d_rate;
    int d_frame_bits;
    bool d_warned = false;
    dsp::CtcFrameEncoder d_encoder;
};

class Decoder : public fec::generic_decoder {
public:
    Decoder(int info_bits, dsp::CtcRate rate, int iterations, bool early_stop)
        : generic_decoder("ctc_decoder"), d_rate(rate), d_frame_bits(info_bits),
          d_decoder(info_bits, rate, iterations, early_stop)
    {
    }

    double rate() override { return static_cast<double>(d_rate.info) / d_rate.coded; }
    int get_input_size() override { return d_rate.coded_length(d_frame_bits); }
    int get_output_size() override { return d_frame_bits; }
    float get_iterations() override { return d_iterations_used; }

    bool set_frame_size(unsigned int bits) override
    {
        d_frame_bits = bits;
        return true;
    }

    void generic_work(Input in, void* out) override
    {
        d_iterations_used = d_decoder.decode(static_cast<const float*>(in), d_frame_bits,
                                             static_cast<uint8_t*>(out));
    }

private:
    const dsp::CtcRate d_rate;
    int d_frame_bits;
    float d_iterations_used = 0;
    dsp::CtcFrameDecoder d_decoder;
};

} // namespace

fec::generic_encoder::sptr ctc_encoder::make(int info_bits, const std::string& rate)
{
    return std::make_shared<Encoder>(info_bits, parse_rate(rate));
}

fec::generic_decoder::sptr ctc_decoder::make(int info_bits, const std::string& rate, int iterations,
                                             bool early_stop)
{
    return std::make_shared<Decoder>(info_bits, parse_rate(rate), iterations, early_stop);
}

} // namespace gr::sbfcast
