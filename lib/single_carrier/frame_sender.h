// SPDX-License-Identifier: GPL-3.0-or-later
// The single carrier's modulator: builds each frame's r streams, then shapes them for N antennas.
#pragma once

#include "single_carrier/frame_builder.h"
#include "single_carrier/shaper.h"
#include "waveform/modulator.h"

namespace gr::sbfcast::dsp::single_carrier {

class FrameSender : public Modulator {
public:
    /// Throws std::invalid_argument if a size is out of range.
    FrameSender(int antennas, int samples_per_symbol);

    int samples_per_symbol() const override { return d_samples_per_symbol; }
    int capacity(const Header& header) const override;
    float highest_level(const Design& design, const Header& header) const override;
    int begin_frame(const Header& header, std::vector<uint8_t>& bits, const Design& design,
                    float level) override;
    int begin_tail() override;
    int render(int count, cf* const* antennas, size_t offset) override;

private:
    const int d_samples_per_symbol;
    FrameBuilder d_builder;
    Shaper d_shaper;
    /// The next symbol of the frame's first stream; null in the tail.
    const cf* d_next = nullptr;
};

} // namespace gr::sbfcast::dsp::single_carrier
