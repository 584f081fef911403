// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of one acquired frame to its LLRs and measurements.
//
//     choose a model > equalise > read the eigenvalues > sharpen with the data > combine > LLRs
//
// A frame is first explained by a slow channel. Only if that leaves signs of fading is it also
// explained by a fast one, and the explanation that leaves the least error is kept.
#pragma once

#include "single_carrier/body_estimator.h"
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
    /// False if the frame was a false alarm, or cannot be measured. One that is marked as hurried
    /// gets no second fast model, and no help from its data.
    bool read(const cf* samples, const Acquisition& acquisition, int periods, PlacedFrame& frame);

    /// Completes the evidence of the frame that was read last, whose samples must still be there.
    void examine(Frame& frame);

private:
    /// Sets d_chosen, and returns its explanation. Nothing, if the frame cannot be measured.
    std::optional<Explanation> choose_model(const cf* samples, const Acquisition& acquisition,
                                            int periods, bool hurried);
    /// Sets the frame's symbols, its LLRs, and the SNR of its data.
    void read_data(const Combiner& data, float noise, Frame& frame);

    /// One holds the best explanation so far, and the other tries the next model.
    BodyEstimator d_estimators[2];
    int d_first = 0;
    BodyEstimator* d_chosen = nullptr;
    ControlCode d_control;
    std::vector<float> d_gains = with_room<float>(kMaxSymbols);
    /// Only a fading frame needs its draws. Up to this rank, their room is taken before one comes.
    static constexpr int kUsualRank = 4;
    std::vector<cf> d_draws = with_room<cf>(kUsualRank * kMaxSymbols);
};

} // namespace gr::sbfcast::dsp::single_carrier
