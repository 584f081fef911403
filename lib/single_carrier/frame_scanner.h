// SPDX-License-Identifier: GPL-3.0-or-later
// A stream of samples, cut anywhere, to frames. Each frame stands alone: there is no lock to lose.
//
// A fade or a burst can take a preamble and spare the body. So where a frame was due and none
// was heard, the scanner tries the previous header with the next frame number.
#pragma once

#include "single_carrier/body_reader.h"

namespace gr::sbfcast::dsp::single_carrier {

class FrameScanner : public Demodulator {
public:
    explicit FrameScanner(double max_offset);

    /// Samples at two a symbol.
    void push(const cf* samples, int count) override;
    void finish() override;
    const Frame* next() override;

private:
    void acquire();
    bool scan();
    /// Whether the guess is worth a try now. One that a real frame overlaps is given up.
    bool guess_is_due();
    bool try_guess();
    /// Guesses that a frame like d_guess starts at `start`, in samples.
    void expect(double start, int guesses);
    /// The last sample up to which a frame may reach.
    int64_t readable() const;
    int64_t stored() const { return d_first + d_size; }
    const cf* at(int64_t position) const { return &d_samples[position - d_first]; }
    cf* make_room(int count);

    Detector d_detector;
    HeaderReader d_reader;
    BodyReader d_body_reader;

    std::vector<cf> d_samples;
    /// The position of d_samples[0]; the first not yet scanned; the stream's end, once known.
    int64_t d_first, d_scanned = 0;
    std::optional<int64_t> d_end;
    int d_size = 0;

    std::vector<Candidate> d_candidates;
    size_t d_tried = 0;
    bool d_acquired = false, d_frame_due = false;
    Acquisition d_acquisition, d_guess;
    int d_guesses = 0;
    PlacedFrame d_frame;
};

} // namespace gr::sbfcast::dsp::single_carrier
