// SPDX-License-Identifier: GPL-3.0-or-later
// One frame's samples as far as its symbols and its channel, under one model of the channel.
//
//     clean > sample > fit the channel > look for faults
//
// If the probes show interference or a step of gain that the front end could not see, it is told,
// and the samples are sampled and fitted once more.
#pragma once

#include "single_carrier/combiner.h"
#include "single_carrier/estimators/equaliser.h"
#include "single_carrier/estimators/frame_fit.h"
#include "single_carrier/estimators/step_finder.h"
#include "single_carrier/estimators/timing_estimator.h"
#include "single_carrier/header_reader.h"

namespace gr::sbfcast::dsp::single_carrier {

/// What the samples give.
struct Estimate {
    Timing timing;
    /// The carrier offset beyond the acquisition's, in turns a symbol.
    double offset = 0;
    /// What is given up, in symbols of the frame.
    std::vector<Span> bursts;
    FrameFit fit;
};

/// An estimate, and what was done to the samples for it.
struct Explanation : Estimate {
    Evidence evidence;
    /// Whether the front end undid a step of gain that it saw in the power.
    bool levelled = false;
    /// Whether the last pilots were in place, before any were given up.
    bool ends_well = false;
    /// The error to expect in a symbol, on the scale of the samples as they came.
    float error = 0;
};

class BodyEstimator {
public:
    /// `samples` points at the frame's position. Only its first `periods` periods are read.
    /// Nothing, if they cannot be measured. Without `levels`, the front end leaves the steps that
    /// it sees in the power: they may be fades.
    std::optional<Explanation> explain(const cf* samples, const Acquisition& acquisition,
                                       int periods, Pace pace, bool levels);

    /// The symbols of the longest frame so far, which its buffers hold.
    int longest() const { return d_longest; }

    // The rest apply to the frame that was explained last.

    /// Removes the interference between symbols, if there is any, and returns the fit after that.
    FrameFit equalise(const FrameFit& fit);
    /// Improves a fading channel's estimate with the data, if the pilots are too few. `draws` is
    /// room for the frame's a.
    void sharpen(const Header& header, const Estimate& estimate, std::vector<cf>& draws);
    Combiner combiner(const Estimate& estimate)
    {
        return {d_plan, d_channel, received(), estimate.bursts};
    }
    /// Completes the evidence. The frame's samples must still be there.
    void examine(const Header& header, float evm, Evidence& evidence);

    const FramePlan& plan() const { return d_plan; }
    const ChannelEstimator& channel() const { return d_channel; }

private:
    /// What the probes show of the cleaned samples.
    struct Faults {
        /// Whether any probes were given up.
        bool dropped = false;
        /// In samples of the front end's span.
        std::vector<Span> bursts;
        std::vector<LevelStep> steps;
        /// The mean over the known symbols of the log of the gain that undoes those steps.
        float log_gain = 0;
    };

    /// Fills received() and fits the channel. `scale` brings the samples to unit power. `joints`
    /// are the samples at which the front end undid a step of gain.
    std::optional<Estimate> estimate(const Cleaned& cleaned, const Acquisition& acquisition,
                                     float scale, const std::vector<int>& joints);
    FrameFit assess();
    Faults find_faults(const Cleaned& cleaned, const Estimate& estimate, const Header& header);
    /// The first symbol after a step. Without a header, the data cannot help.
    int place_step(const GainStep& step, const Combiner& data, const std::optional<Header>& header);
    /// Between symbols of the frame, and samples of the front end's span.
    Span symbols_in(Span samples, const Timing& timing, int guard) const;

    cf* received() { return &d_received[Equaliser::kReach]; }

    Pace d_pace = Pace::slow;
    int d_longest = 0;
    Cleaner d_cleaner;
    SymbolSampler d_sampler;
    TimingEstimator d_timing_estimator;
    FramePlan d_plan;
    ChannelEstimator d_channel;
    Equaliser d_equaliser;
    ProbeScreen d_screen;
    ControlCode d_control;

    /// For examine(): whether the power rose by a step, and the preamble before the equaliser.
    bool d_was_louder = false;
    std::array<cf, kPreambleLength> d_preamble;
    std::vector<cf> d_received = with_room<cf>(kMaxSymbols + 2 * Equaliser::kReach);
};

} // namespace gr::sbfcast::dsp::single_carrier
