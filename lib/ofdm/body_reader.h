// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of one acquired frame to its LLRs and measurements.
#pragma once

#include "front_end/cleaner.h"
#include "front_end/gain_steps.h"
#include "ofdm/estimators/channel_estimator.h"
#include "ofdm/estimators/noise_map.h"
#include "ofdm/estimators/phase_tracker.h"
#include "ofdm/preamble_reader.h"
#include "waveform/demodulator.h"

#include <map>

namespace gr::sbfcast::dsp::ofdm {

/// A report gives the channel at this many frequencies, 1/64 of the sample rate apart.
constexpr int kReportPoints = 52;

class BodyReader {
public:
    /// How far a window may follow the clock, and so the samples needed beyond a frame's end.
    static constexpr int kMargin = 64;

    /// `acquisition.start` counts from `samples`. Only the first `heard` symbols of the body are
    /// read. Fills all of `frame` but its position, symbols and LLRs; false if there is no frame
    /// to measure.
    bool read(const cf* samples, const Acquisition& acquisition, int heard, Frame& frame);

    /// Takes over what lasts from frame to frame, from the reader of the frame before.
    void follow(const BodyReader& last);

    /// Fills the symbols and LLRs of the frame that was read last. It changes nothing that lasts.
    void complete(Frame& frame);

    /// Completes the evidence of the frame that was read last, whose samples must still be there.
    void examine(Frame& frame);

private:
    /// 600 us at 20 MS/s.
    static constexpr int kLongestBurst = 12000;

    const PilotPlan& plan() const { return d_plans[d_frame.header.sounding]; }

    /// Fills d_received and d_measured, with windows that follow d_drift.
    void analyse(Analyser& analyser, const Acquisition& acquisition, int heard);
    /// Sets d_cleaner and d_cleaned.
    void clean(const cf* samples, int count, const Acquisition& acquisition);
    /// Sets d_kept and d_heard.
    void mark_bursts(const Cleaned& cleaned, const Acquisition& acquisition, int heard);
    void estimate();
    /// Finds the steps of gain that the front end left, divides them out, and counts them.
    int level_steps();
    void fit(ChannelEstimator::Model model);
    void report(Frame& frame);
    /// Fills d_symbols and d_gains for the whole grid.
    void equalise_grid();
    /// The data symbols from `first` on, out of the grid, and their LLRs.
    void demap_data(int first, int count, int bits_per_symbol, cf* symbols, float* llrs);
    void read_norms();
    /// Sets d_norms. A frame that carries them must be equalised for that.
    void settle_norms();

    Description d_frame;
    /// The second takes a long rise for two steps of gain. d_cleaner is the one that was used.
    Cleaner d_blanking{kLongestBurst}, d_levelling;
    Cleaner* d_cleaner = nullptr;
    GainSteps d_steps;
    std::map<int, Analyser> d_analysers;
    /// For data and for sounding, which alternate.
    PilotPlan d_plans[2];
    NoiseMap d_noise_map;
    PhaseTracker d_tracker;
    ChannelEstimator d_estimator;
    Signalling d_signalling;

    /// The clock offset that the windows follow. It lasts from frame to frame.
    double d_drift = 0;
    /// The last norms that were heard, and their design.
    Norms d_norms;
    uint32_t d_norms_design = 0;

    /// For examine().
    Acquisition d_acquisition;
    const Cleaned* d_cleaned = nullptr;
    int d_arrived = 0;

    /// For each symbol: the share of its window outside bursts, and whether that is enough.
    std::vector<float> d_kept;
    std::vector<char> d_heard;
    /// By symbol, then by subcarrier.
    std::vector<cf> d_received;
    /// For each pilot, less its own phase: as received, and with the oscillators undone.
    std::vector<cf> d_measured, d_turned;
    /// For each element of the grid: the symbol's estimate, and its SNR times the noise.
    std::vector<cf> d_symbols;
    std::vector<float> d_gains, d_data_gains;
};

} // namespace gr::sbfcast::dsp::ofdm
