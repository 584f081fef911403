// SPDX-License-Identifier: GPL-3.0-or-later
// The turbo code and the LDPC code as gr-fec coder objects.
#include "fec/ctc_frames.h"
#include "fec/ldpc.h"
#include "tables.h"

#include <gnuradio/sbfcast/ctc_coders.h>
#include <gnuradio/sbfcast/ldpc_coders.h>

#include <cmath>
#include <stdexcept>

namespace gr::sbfcast {
namespace {

/// The code of this family whose rate is written so.
const dsp::Code& code_of(dsp::Family family, const std::string& rate)
{
    std::string known;
    for (const dsp::Code& code : dsp::kCodes) {
        const auto own = std::to_string(code.numerator) + "/" + std::to_string(code.denominator);
        if (code.family == family && own == rate)
            return code;
        if (code.family == family)
            known += (known.empty() ? "" : ", ") + own;
    }
    throw std::invalid_argument("this code has no rate '" + rate + "'; choose from " + known);
}

dsp::CtcRate rate_of(const dsp::Code& code) { return {code.numerator, code.denominator}; }

/// The LDPC code over frames of any length. A frame is split evenly over the fewest words of at
/// most `info_bits`, and has the nominal rate, so that stock blocks can infer its length.
class LdpcFrames {
public:
    LdpcFrames(int info_bits, const dsp::Code& code, int iterations = 1, bool early_stop = true)
        : d_info_bits(info_bits), d_rate(rate_of(code)), d_decoder(iterations, early_stop)
    {
        // Splitting may halve a word.
        constexpr int kLeast = 2 * dsp::LdpcShape::kShortest;
        if (info_bits < kLeast || info_bits > code.word_bits)
            throw std::invalid_argument(
                "at this rate info_bits must be from " + std::to_string(kLeast) + " to " +
                std::to_string(code.word_bits) + ", not " + std::to_string(info_bits));
    }

    void encode(const uint8_t* bits, int frame_bits, uint8_t* coded)
    {
        for_each_word(frame_bits, [&](const dsp::LdpcShape& shape, int start) {
            d_encoder.encode(shape, bits + start, coded + d_rate.coded_length(start));
        });
    }

    /// Returns the mean number of iterations spent on a word.
    float decode(const float* llrs, int frame_bits, uint8_t* bits)
    {
        float iterations = 0;
        const int words = for_each_word(frame_bits, [&](const dsp::LdpcShape& shape, int start) {
            iterations += d_decoder.decode(shape, llrs + d_rate.coded_length(start), bits + start);
        });
        return iterations / std::max(words, 1);
    }

private:
    /// Returns how many there are.
    template <class Take>
    int for_each_word(int64_t frame_bits, Take take)
    {
        const int words = (frame_bits + d_info_bits - 1) / d_info_bits;
        for (int word = 0; word < words; word++) {
            const int start = frame_bits * word / words, end = frame_bits * (word + 1) / words;
            take({end - start, d_rate.coded_length(end) - d_rate.coded_length(start), 1}, start);
        }
        return words;
    }

    const int d_info_bits;
    const dsp::CtcRate d_rate;
    dsp::LdpcEncoder d_encoder;
    dsp::LdpcDecoder d_decoder;
};

// The input of generic_work is void* in GNU Radio 3.10.5, and const void* by 3.10.12.
template <class In>
In input_of(void (fec::generic_encoder::*)(In, void*));
using Input = decltype(input_of(&fec::generic_encoder::generic_work));

template <class Frames>
class Encoder : public fec::generic_encoder {
public:
    template <class... Arguments>
    Encoder(const char* name, int info_bits, const dsp::Code& code, Arguments... arguments)
        : generic_encoder(name), d_rate(rate_of(code)), d_frame_bits(info_bits),
          d_encoder(info_bits, arguments...)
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
    Frames d_encoder;
};

template <class Frames>
class Decoder : public fec::generic_decoder {
public:
    template <class... Arguments>
    Decoder(const char* name, int info_bits, const dsp::Code& code, Arguments... arguments)
        : generic_decoder(name), d_rate(rate_of(code)), d_frame_bits(info_bits),
          d_decoder(info_bits, arguments...)
    {
    }

    double rate() override
    {
        // Stock blocks truncate length x rate, and 90 x 0.7 is just under 63. Thirds are safe.
        const double rate = static_cast<double>(d_rate.info) / d_rate.coded;
        const bool falls_short = d_rate.coded > 3 && std::fma(rate, d_rate.coded, -d_rate.info) < 0;
        return falls_short ? std::nextafter(rate, 1) : rate;
    }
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
    Frames d_decoder;
};

} // namespace

fec::generic_encoder::sptr ctc_encoder::make(int info_bits, const std::string& rate)
{
    const auto& code = code_of(dsp::Family::turbo, rate);
    return std::make_shared<Encoder<dsp::CtcFrameEncoder>>("ctc_encoder", info_bits, code,
                                                           rate_of(code));
}

fec::generic_decoder::sptr ctc_decoder::make(int info_bits, const std::string& rate, int iterations,
                                             bool early_stop)
{
    const auto& code = code_of(dsp::Family::turbo, rate);
    return std::make_shared<Decoder<dsp::CtcFrameDecoder>>("ctc_decoder", info_bits, code,
                                                           rate_of(code), iterations, early_stop);
}

fec::generic_encoder::sptr ldpc_encoder::make(int info_bits, const std::string& rate)
{
    const auto& code = code_of(dsp::Family::ldpc, rate);
    return std::make_shared<Encoder<LdpcFrames>>("ldpc_encoder", info_bits, code, code);
}

fec::generic_decoder::sptr ldpc_decoder::make(int info_bits, const std::string& rate,
                                              int iterations, bool early_stop)
{
    const auto& code = code_of(dsp::Family::ldpc, rate);
    return std::make_shared<Decoder<LdpcFrames>>("ldpc_decoder", info_bits, code, code, iterations,
                                                 early_stop);
}

} // namespace gr::sbfcast
