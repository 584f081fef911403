// SPDX-License-Identifier: GPL-3.0-or-later
// What one frame shows of the things that spoil reception, in terms that suit any waveform.
// What a waveform does not measure stays at its default, which is the value for clean air.
#pragma once

namespace gr::sbfcast::dsp {

struct Evidence {
    // Known for every frame.

    int bursts = 0, tones = 0, gain_steps = 0;
    /// Runs of symbols with more than the usual noise, such as bursts too weak to blank.
    int noisy_runs = 0;
    /// The share of the frame that was given up to bursts.
    float blanked = 0;
    /// The power of the tones that were cancelled, over that of all the rest.
    float tone_power = 0;

    // Sought only in a frame that lost packets.

    /// The share of the I and Q values, outside bursts, that lie on the converter's rails.
    float clipped = 0;
    /// The share of the frame that is not there: zeros, or what follows a slip or the stream's end.
    float missing = 0;
    /// Whether another signal, as strong as ours or more, came in and stayed to the frame's end.
    bool intruder = false;
    /// Whether the channel's model has so many unknowns that the pilots cannot show its error.
    bool outrun = false;
    /// Shares of the pilots' error. What they leave is noise. `narrowband` has a narrow spectrum,
    /// `echo` follows linearly from other symbols, `fading` changes slowly, and `distortion` is
    /// a nonlinear function of the signal.
    float narrowband = 0, echo = 0, fading = 0, distortion = 0;
};

} // namespace gr::sbfcast::dsp
