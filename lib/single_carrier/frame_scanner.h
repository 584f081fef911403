// SPDX-License-Identifier: GPL-3.0-or-later
// The single carrier's demodulator: a stream of samples at two a symbol, cut anywhere, to frames.
//
//     samples > Detector > candidates > HeaderReader > acquisition > BodyReader > frame
//
// Each frame stands alone: there is no lock to lose. But a fade or a burst can take a preamble and
// spare the body. So where a frame was due and none was heard, the scanner guesses: it tries the
// previous header with the next frame number.
#pragma once

#include "single_carrier/body_reader.h"
#include "waveform/reading_pool.h"
#include "waveform/sample_store.h"

namespace gr::sbfcast::dsp::single_carrier {

class FrameScanner : public Demodulator {
public:
    /// `max_offset` is the largest carrier offset, in turns a symbol.
    explicit FrameScanner(double max_offset);

    void push(const cf* samples, int count) override;
    void finish() override;
    std::shared_ptr<Reading> take(bool lasting) override;

private:
    struct Body : Reading {
        const Frame& frame() const override { return result; }
        void examine() override { reader.examine(result); }

        BodyReader reader;
        PlacedFrame result;
    };

    /// Reads the candidates' headers until one passes or the samples run out.
    void acquire();
    /// Looks for more candidates. False if that takes more samples.
    bool scan();
    /// How many periods of the acquired frame are here.
    int periods_at_hand() const;
    /// Reads a frame into a spare Body. Null if it was none after all.
    const PlacedFrame* read(const Acquisition& acquisition, int periods);
    /// Reads the acquired frame. False if it was none after all.
    bool read_acquired(int periods);

    /// Guesses that a frame like d_guess starts at `start`, in samples.
    void expect(double start, int guesses);
    /// Whether the guess is worth a try now. One that a real frame overlaps is given up.
    bool guess_is_due();
    bool read_guess();

    /// The position up to which a frame may reach.
    int64_t readable() const;
    int64_t oldest_needed() const;

    SampleStore d_store;
    Cleaner d_cleaner;
    Detector d_detector;
    HeaderReader d_header_reader;
    ReadingPool<Body> d_bodies;
    /// Of the call to take() that is under way.
    bool d_lasting = false;

    /// The first position not yet scanned, and whether a frame should start just after it.
    int64_t d_scanned = 0;
    bool d_frame_due = false;
    std::vector<Candidate> d_candidates;
    size_t d_tried = 0;

    /// The frame whose header has been read, and whose body is awaited.
    std::optional<Acquisition> d_acquired;
    /// It means something only while guesses are left.
    Acquisition d_guess;
    int d_guesses_left = 0;
    /// Of the last frame that was read.
    double d_drift = 0;
};

} // namespace gr::sbfcast::dsp::single_carrier
