// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM demodulator: stores the stream, finds each frame in it, and has the frame read.
//
// The detector runs through the bodies too. That costs little, and after lost samples it finds
// the frame that began inside the one before.
#pragma once

#include "ofdm/body_reader.h"
#include "ofdm/detector.h"
#include "waveform/sample_store.h"

namespace gr::sbfcast::dsp::ofdm {

class FrameScanner : public Demodulator {
public:
    /// `max_offset` is the largest carrier offset, in sample rates.
    explicit FrameScanner(double max_offset);

    void push(const cf* samples, int count) override;
    void finish() override;
    const Frame* next() override;

private:
    int64_t oldest_needed() const;
    /// Gives the detector one block, and reads the preamble that it may report.
    void scan();
    bool guess_is_due() const;
    /// How many of its body's symbols are here. Nothing, while more may come.
    std::optional<int> symbols_heard(const Acquisition& acquisition) const;
    bool read(const Acquisition& acquisition, int heard);

    SampleStore d_store;
    Detector d_detector;
    PreambleReader d_preamble_reader;
    BodyReader d_body_reader;
    Frame d_frame;

    /// The position after the last sample that the detector has had.
    int64_t d_scanned = 0;
    std::optional<Acquisition> d_acquired;
    /// The frame that would follow the last, in case its preamble is lost; and how many such
    /// frames in a row may still turn out not to be there.
    Acquisition d_guess;
    int d_guesses = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
