// SPDX-License-Identifier: GPL-3.0-or-later
// The samples of one acquired frame to its LLRs and measurements.
#pragma once

#include "dsp/channel_estimator.h"
#include "dsp/equaliser.h"
#include "dsp/timing_estimator.h"

namespace gr::sbfcast::dsp {

struct Frame {
    Header header;
    /// The header was not heard, but guessed. Only a packet's CRC can bear that out.
    bool guessed;
    /// In samples: the first symbol, and where the next frame's would be.
    int64_t position;
    double end;
    /// False if the frame's last pilots were not in place.
    bool ends_well;
    /// In turns a symbol; and how much longer a symbol is than two samples, as a fraction.
    double frequency, drift;
    float snr, evm;
    /// g in mid-frame, over the noise amplitude, and the variance of each entry's error.
    std::vector<cf> channel;
    float channel_variance;
    /// header.coded_bits() of them, descrambled; zero where nothing is known.
    std::vector<float> llrs = with_room<float>(kMaxSymbols * kModulations.back().bits);
    /// The equalised symbols that carried them.
    std::vector<cf> symbols = with_room<cf>(kMaxSymbols);
};

class Demodulator {
public:
    /// `samples` points at the frame's position. Only its first `periods` periods are read.
    /// False if the frame was a false alarm, or cannot be measured.
    bool demodulate(const cf* samples, const Acquisition& acquisition, int periods, Frame& frame);

private:
    void combine_periods(const Law& law, uint32_t frame, int first, int last, cf* symbols);
    bool read_eigenvalues(Header& header, int periods);
    void read_data(Frame& frame, int periods, float noise);

    cf* received() { return &d_received[Equaliser::kReach]; }

    FrontEnd d_front_end;
    TimingEstimator d_timing;
    FramePlan d_plan;
    ChannelEstimator d_estimator;
    Equaliser d_equaliser;
    ControlCode d_control;
    std::vector<cf> d_received = with_room<cf>(kMaxSymbols + 2 * Equaliser::kReach);
    std::vector<float> d_gains = with_room<float>(kMaxSymbols);
};

} // namespace gr::sbfcast::dsp
