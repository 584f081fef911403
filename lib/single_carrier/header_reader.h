// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the header at a candidate, and measures the preamble.
//
// Segment s of the preamble arrives as y(t) = c_s exp(2 pi i f t) x(t) + n(t), where c_s = g a_s is
// the gain of its beam. The sync words give f, and then each c_s. The header's LLRs are the two
// parts of y conj(c_s). Once its CRC passes, all of x is known, and gives a finer f and the noise.
#pragma once

#include "front_end/cleaner.h"
#include "single_carrier/detector.h"
#include "single_carrier/symbol_sampler.h"

namespace gr::sbfcast::dsp::single_carrier {

/// What the preamble tells of a frame.
struct Acquisition {
    Header header;
    /// The sample nearest the first symbol; the rest of the way, in symbols; and its variance.
    int64_t position = 0;
    double timing = 0;
    double timing_variance = 0;
    /// The carrier offset lies within frequency +- frequency_range, in turns a symbol.
    double frequency = 0;
    double frequency_range = 0;
    /// Brings the samples to unit power.
    float scale = 1;
    /// The noise power in a symbol, on that scale.
    float noise = 0;
    /// As it was sent.
    std::array<cf, kPreambleLength> preamble;
    /// Nothing was heard: all of this is carried over from the frame before.
    bool guessed = false;

    int64_t body_position() const { return position + 2 * kPreambleLength; }
};

class HeaderReader {
public:
    /// `samples` points at the candidate's position. Nothing, if no header is there.
    std::optional<Acquisition> read(const cf* samples, const Candidate& candidate);

    /// Sets the preamble from the header.
    void rebuild_preamble(Acquisition& acquisition);

private:
    /// One try, on samples in which `bursts` are zero.
    std::optional<Acquisition> read_cleaned(const cf* samples, const std::vector<Span>& bursts,
                                            const Candidate& candidate);
    /// Takes out of `received` the carrier offset that the sync words show, and returns it.
    static double remove_coarse_offset(cf* received);
    std::optional<Header> decode(const cf* received);
    /// Refines the frequency, and sets the noise and the doubts.
    static void measure(const cf* received, const std::vector<Span>& bursts,
                        Acquisition& acquisition);

    Cleaner d_cleaner;
    SymbolSampler d_sampler;
    ControlCode d_control;
};

} // namespace gr::sbfcast::dsp::single_carrier
