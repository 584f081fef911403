// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of one acquired frame to its LLRs and measurements.
//
//     clean > place the windows > FFT > estimate > cancel leakage > equalise > demap
#pragma once

#include "front_end/cleaner.h"
#include "ofdm/estimators/delay_profile.h"
#include "ofdm/estimators/leakage.h"
#include "ofdm/preamble_reader.h"
#include "waveform/demodulator.h"

#include <map>

namespace gr::sbfcast::dsp::ofdm {

/// A report gives the channel at this many frequencies, 1/64 of the sample rate apart.
constexpr int kReportPoints = 52;

class BodyReader {
public:
    /// The samples needed beyond a frame's end, by windows that follow the clock and late paths.
    static constexpr int kMargin = 2 * Windows::kMostWalk;

    /// `acquisition.start` counts from `samples`. Only the first `heard` symbols of the body are
    /// read. Fills all of `frame` but its position, symbols and LLRs; false if there is no frame
    /// to measure. One that is marked as hurried keeps its leakage, and its small steps of gain.
    bool read(const cf* samples, const Acquisition& acquisition, int heard, Frame& frame);

    /// How much later than the strongest path the middle of the paths lies, if they are far apart.
    /// That middle stays where it is when another path becomes the strongest.
    double path_offset() const { return d_paths.span ? d_paths.centre : 0; }

    /// The samples of the frame that was read last, as the front end left them.
    const Cleaned& cleaned() const { return d_cleaner.result(); }

    /// Takes over what lasts from frame to frame, from the reader of the frame before.
    void follow(const BodyReader& last);

    /// Fills the symbols and LLRs of the frame that was read last. It changes nothing that lasts.
    void complete(Frame& frame);

    /// Completes the evidence of the frame that was read last, whose samples must still be there.
    void examine(Frame& frame);

private:
    /// 600 us at 20 MS/s.
    static constexpr int kLongestBurst = 12000;
    /// 1.1 dB. Over so many samples an OFDM signal's power is steady to a few per cent.
    static constexpr float kLeastStep = 1.3f;

    struct Placement {
        Windows windows;
        Paths paths;
    };

    const PilotPlan& plan() const { return d_estimator.plan(); }
    Analyser& analyser_for(const Numerology& numerology);

    // The stages, in order.

    /// Returns whether it took a long rise for two steps of gain, and so did not blank it.
    bool clean(const cf* samples, int count);
    /// Fills d_received through windows that follow d_drift, and starts the estimator on it.
    Placement analyse(Analyser& analyser, const std::vector<Span>& bursts);
    void cancel_leakage(Analyser& analyser, const Windows& windows);
    /// Sets the frame's header, offsets, SNR and channel.
    void report(const Windows& windows, Frame& frame) const;
    /// Fills d_symbols and d_gains for the whole grid.
    void equalise_grid();
    /// The data symbols from `first` on, out of the grid, and their LLRs.
    void demap_data(int first, int count, const Modulation& modulation, cf* symbols, float* llrs);
    void read_norms();
    /// Sets d_norms. A frame that carries them must be equalised for that.
    void settle_norms();

    /// Of the frame that was read last, with the number of its symbols that arrived.
    Acquisition d_acquisition;
    int d_arrived = 0;
    Paths d_paths;

    Cleaner d_cleaner;
    std::map<int, Analyser> d_analysers;
    /// For data and for sounding, which alternate.
    PilotPlan d_plans[2];
    BodyEstimator d_estimator;
    LeakageCanceller d_leakage;
    Signalling d_signalling;

    /// The clock offset that the windows follow. It lasts from frame to frame.
    double d_drift = 0;
    /// The last norms that were heard, and their design.
    Norms d_norms;
    uint32_t d_norms_design = 0;

    /// By symbol, then by subcarrier.
    std::vector<cf> d_received = with_room<cf>(kFrameRoom);
    /// For each element of the grid: the symbol's estimate, and its SNR times the noise.
    std::vector<cf> d_symbols = with_room<cf>(kFrameRoom);
    std::vector<float> d_gains = with_room<float>(kFrameRoom);
    std::vector<float> d_data_gains = with_room<float>(kFrameRoom);
};

} // namespace gr::sbfcast::dsp::ofdm
