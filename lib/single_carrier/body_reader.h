// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of one acquired frame to its LLRs and measurements.
//
//     clean > correct > timing > matched filter > channel > equalise > combine > LLRs
//
// If the probes then show interference or a step of gain that the front end could not see, it is
// told, and the frame is estimated once more. If they show fast fading, it is read again for that.
//
// With the estimate of g and the weights a drawn again from the seed, a data symbol arrives as
// y = g a x + n. Combining gives x with the SNR |g a|^2 / noise, which scales its LLRs.
#pragma once

#include "single_carrier/estimators/channel_estimator.h"
#include "single_carrier/estimators/equaliser.h"
#include "single_carrier/estimators/frame_fit.h"
#include "single_carrier/estimators/step_finder.h"
#include "single_carrier/estimators/timing_estimator.h"
#include "single_carrier/header_reader.h"
#include "waveform/demodulator.h"

namespace gr::sbfcast::dsp::single_carrier {

/// A frame, and what the scanner needs to find the next.
struct PlacedFrame : Frame {
    PlacedFrame()
    {
        llrs.reserve(kMaxSymbols * kMostBitsPerSymbol);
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

    /// Completes the evidence of the frame that was read last, whose samples must still be there.
    void examine(Frame& frame);

private:
    /// What a change of the level within the frame is taken for.
    struct Reading {
        Pace pace;
        /// Whether the front end undoes the steps that it sees in the power.
        bool levels;
    };
    struct Outcome {
        FrameFit fit;
        /// The error to expect in a symbol, on the scale of the samples as they came.
        float error;
        /// Whether the front end undid any step.
        bool levelled;
    };

    /// Makes the reading that explains the frame best. Nothing, if it cannot be measured.
    std::optional<FrameFit> read_best(const cf* samples, const Acquisition& acquisition,
                                      int periods, PlacedFrame& frame);
    /// From the samples as far as the channel's estimate.
    std::optional<Outcome> attempt(Reading reading, const cf* samples,
                                   const Acquisition& acquisition, int periods, PlacedFrame& frame);
    /// The mean over the known symbols of the log of the gain that undid a step.
    float mean_log_gain(const std::vector<Levelled>& spans) const;

    /// Fills received(), d_timing and d_offset, and fits the channel. Nothing, if the samples
    /// cannot be measured.
    std::optional<FrameFit> estimate(const Cleaned& cleaned, const Acquisition& acquisition);
    FrameFit assess();

    /// Looks for what the front end missed. If there is any, returns the samples without it.
    const Cleaned* mend(const Cleaned& cleaned, const FrameFit& fit, Frame& frame);
    /// Of the spans that the front end took for steps of gain, those that are long bursts.
    std::vector<Span> long_bursts(const Cleaned& cleaned) const;
    /// The first symbol after a step. `header` is null if the data cannot help.
    int place_step(const GainStep& step, const Header* header);
    /// Between symbols of the frame, and samples of the front end's span.
    int sample_of(int symbol) const;
    Span symbols_in(Span samples, int guard) const;

    /// Sets the frame's g, its variance, and the SNR that it implies.
    void report_channel(Frame& frame, float noise) const;
    /// The data symbols of periods [first, last) without their pilots; their gains go to d_gains.
    void combine_periods(const Law& law, uint32_t frame, int first, int last, cf* symbols);
    /// Zeroes those of d_gains that bursts took.
    void erase_bursts(int first, int last);
    bool read_eigenvalues(Header& header);
    void read_data(PlacedFrame& frame, float noise);

    cf* received() { return &d_received[Equaliser::kReach]; }

    Cleaner d_cleaner;
    SymbolSampler d_sampler;
    TimingEstimator d_timing_estimator;
    FramePlan d_plan;
    ChannelEstimator d_estimator;
    Equaliser d_equaliser;
    ProbeScreen d_screen;
    ControlCode d_control;

    Pace d_pace = Pace::slow;
    /// The mean over the known symbols of the log of the gain by which mend() undid its steps.
    float d_mended_gain = 0;
    /// Brings the cleaned samples to unit power.
    float d_scale = 1;
    Timing d_timing;
    /// The carrier offset beyond the acquisition's, in turns a symbol.
    double d_offset = 0;
    /// The samples at which the front end undid a step of gain.
    std::vector<int> d_joints;
    /// What is given up, in symbols of the frame.
    std::vector<Span> d_bursts;
    float d_tone_residue = 0;
    /// Before the equaliser.
    std::array<cf, kPreambleLength> d_preamble;
    std::vector<cf> d_received = with_room<cf>(kMaxSymbols + 2 * Equaliser::kReach);
    std::vector<float> d_gains = with_room<float>(kMaxSymbols);
};

} // namespace gr::sbfcast::dsp::single_carrier
