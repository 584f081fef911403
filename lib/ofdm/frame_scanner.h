// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM demodulator: stores the stream, finds each frame in it, and has the frame read.
//
// The detector runs through the bodies too. That costs little, and after lost samples it finds
// the frame that began inside the one before.
#pragma once

#include "ofdm/body_reader.h"
#include "ofdm/detector.h"
#include "waveform/reading_pool.h"
#include "waveform/sample_store.h"

namespace gr::sbfcast::dsp::ofdm {

class FrameScanner : public Demodulator {
public:
    /// `max_offset` is the largest carrier offset, in sample rates.
    explicit FrameScanner(double max_offset);

    void push(const cf* samples, int count) override;
    void finish() override;
    std::shared_ptr<Reading> take(bool lasting) override;

private:
    struct Body : Reading {
        const Frame& frame() const override { return result; }
        void complete() override { reader.complete(result); }
        void examine() override { reader.examine(result); }

        BodyReader reader;
        Frame result;
    };

    int64_t oldest_needed() const;
    /// The samples at a position near d_scanned, without their tones.
    const cf* without_tones(int64_t position);
    std::optional<Acquisition> read_preamble(int64_t first, Candidate candidate);
    /// Gives the detector one block, and reads the preamble that it may report.
    void scan();
    bool guess_is_due() const;
    /// How many of its body's symbols are here. Nothing, while more may come.
    std::optional<int> symbols_heard(const Acquisition& acquisition) const;
    bool read(const Acquisition& acquisition, int heard);

    SampleStore d_store;
    Cleaner d_search_cleaner, d_preamble_cleaner;
    Detector d_detector;
    PreambleReader d_preamble_reader;
    ReadingPool<Body> d_bodies;
    /// Of the call to take() that is under way.
    bool d_lasting = false;

    /// The position after the last sample that the detector has had.
    int64_t d_scanned = 0;
    /// The positions [first, end) that were last searched for tones; and their cleaned copy, or
    /// null if they had none.
    int64_t d_searched_first = 0, d_searched_end = 0;
    const cf* d_searched = nullptr;
    /// Whether that copy is the one that the last frame's reader made.
    bool d_after_frame = false;
    std::optional<Acquisition> d_acquired;
    /// The frame that would follow the last, in case its preamble is lost; and how many such
    /// frames in a row may still turn out not to be there.
    Acquisition d_guess;
    int d_guesses = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
