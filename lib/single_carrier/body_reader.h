// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of one acquired frame to its LLRs and measurements.
//
//     correct > timing > matched filter > channel > equalise > combine > LLRs
//
// With the estimate of g and the weights a drawn again from the seed, a data symbol arrives as
// y = g a x + n. Combining gives x with the SNR |g a|^2 / noise, which scales its LLRs.
#pragma once

#include "single_carrier/estimators/channel_estimator.h"
#include "single_carrier/estimators/equaliser.h"
#include "single_carrier/estimators/frame_fit.h"
#include "single_carrier/estimators/timing_estimator.h"
#include "single_carrier/header_reader.h"
#include "waveform/demodulator.h"

namespace gr::sbfcast::dsp::single_carrier {

/// A frame, and what the scanner needs to find the next.
struct PlacedFrame : Frame {
    PlacedFrame()
    {
        llrs.reserve(kMaxSymbols * kModulations.back().bits);
        symbols.reserve(kMaxSymbols);
    }

    /// Where the next frame's first symbol would be, in samples.
    double end = 0;
    /// False if the frame's last pilots were not in place.
    bool ends_well = false;
};

class BodyReader {
public:
    /// `samples` points at the frame's position. Only its first `periods` periods are read.
    /// False if the frame was a false alarm, or cannot be measured.
    bool read(const cf* samples, const Acquisition& acquisition, int periods, PlacedFrame& frame);

private:
    /// Fills received(). Nothing, if the samples cannot be measured.
    std::optional<Timing> sample_symbols(const cf* samples, const Acquisition& acquisition);
    FrameFit assess();
    /// Sets the frame's g, its variance, and the SNR that it implies.
    void report_channel(Frame& frame, float noise) const;
    /// The data symbols of periods [first, last) without their pilots; their gains go to d_gains.
    void combine_periods(const Law& law, uint32_t frame, int first, int last, cf* symbols);
    bool read_eigenvalues(Header& header, int periods);
    void read_data(PlacedFrame& frame, int periods, float noise);

    cf* received() { return &d_received[Equaliser::kReach]; }

    SymbolSampler d_sampler;
    TimingEstimator d_timing;
    FramePlan d_plan;
    ChannelEstimator d_estimator;
    Equaliser d_equaliser;
    ControlCode d_control;
    std::vector<cf> d_received = with_room<cf>(kMaxSymbols + 2 * Equaliser::kReach);
    std::vector<float> d_gains = with_room<float>(kMaxSymbols);
};

} // namespace gr::sbfcast::dsp::single_carrier
