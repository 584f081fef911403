// SPDX-License-Identifier: GPL-3.0-or-later
// Raises the sample rate of one channel by a ratio of whole numbers.
#pragma once

#include <gnuradio/sbfcast/api.h>

#include <complex>
#include <vector>

namespace gr::sbfcast {

/// A polyphase filter: y[k] = sum over n of x[n] h(k down / up - n - kTaps / 2), where h is a
/// sinc under a Kaiser window. GNU Radio's resampler block cannot serve: it keeps the end of a
/// burst, and its `tx_eob`, until the next burst pushes them out.
class SBFCAST_API Interpolator {
public:
    /// Input samples that the filter spans. Up to 0.42 of the input rate, its error is 60 dB down.
    static constexpr int kTaps = 24;

    /// `up` is at least `down`. If they are equal, samples are copied, with no delay.
    Interpolator(int up, int down);

    /// The most input samples whose outputs, and those of a flush, surely fit into `room`.
    int inputs_for(int room) const;
    /// Returns the number of samples written. I and Q are limited to full scale.
    int process(const std::complex<float>* in, int count, std::complex<float>* out);
    /// Writes what the filter still holds, and starts afresh. Returns the number written.
    int flush(std::complex<float>* out);

private:
    int d_up, d_down;
    /// For each phase, kTaps taps, oldest sample first, each twice: for I and for Q.
    std::vector<float> d_taps;
    std::vector<std::complex<float>> d_line;
    int d_phase = 0;
};

} // namespace gr::sbfcast
