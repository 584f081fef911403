// SPDX-License-Identifier: GPL-3.0-or-later
// What a waveform offers the transmitter block: coded bits in, samples for each antenna out.
//
// The block begins a frame, renders it in pieces of any size, and then begins the next frame or
// the tail. The samples must not depend on where the pieces are cut.
#pragma once

#include "waveform/header.h"

namespace gr::sbfcast::dsp {

/// The sizes of an OFDM body. 0 leaves one as it is.
struct Layout {
    int fft_size = 0, prefix = 0, pilot_period = 0;
};

class Modulator {
public:
    virtual ~Modulator() = default;

    /// Every count of samples below is a multiple of this.
    virtual int samples_per_symbol() const = 0;

    /// Whether a design may have more than one band.
    virtual bool takes_bands() const { return false; }

    /// From the next frame on. Throws std::invalid_argument, and changes nothing, if no frame can
    /// have these sizes. A waveform with one layout ignores them.
    virtual void set_layout(const Layout&) {}

    /// The coded bits that a full frame with this law and modulation holds.
    virtual int capacity(const Header& header) const = 0;

    /// The highest total RMS amplitude at which fewer than 1 sample in 1e5 passes full scale.
    virtual float highest_level(const Design& design, const Header& header) const = 0;

    /// Returns the frame's length in samples. `bits` holds header.coded_bits() bits, one to a
    /// byte, and may be used as scratch. `level` is the RMS amplitude over all antennas.
    virtual int begin_frame(const Header& header, std::vector<uint8_t>& bits, const Design& design,
                            float level) = 0;

    /// Begins the silence that lets the last frame die away, and returns its length in samples.
    virtual int begin_tail() = 0;

    /// Writes the next `count` samples from antennas[n][offset] on. Returns how many clipped.
    virtual int render(int count, cf* const* antennas, size_t offset) = 0;
};

} // namespace gr::sbfcast::dsp
