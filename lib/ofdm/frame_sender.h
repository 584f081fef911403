// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM modulator: lays a frame's symbols on the grid, and sends it one OFDM symbol at a time.
#pragma once

#include "ofdm/grid.h"
#include "ofdm/signalling.h"
#include "ofdm/synthesiser.h"
#include "waveform/modulator.h"

namespace gr::sbfcast::dsp::ofdm {

class FrameSender : public Modulator {
public:
    /// Throws std::invalid_argument if a size is out of range.
    FrameSender(int antennas, const Numerology& numerology);

    /// Whatever the blocks count in symbols, they count in samples here.
    int samples_per_symbol() const override { return 1; }
    bool takes_bands() const override { return true; }
    int capacity(const Header& header) const override;
    float highest_level(const Design& design, const Header& header) const override;
    int begin_frame(const Header& header, std::vector<uint8_t>& bits, const Design& design,
                    float level) override;
    int begin_tail() override;
    int render(int count, cf* const* antennas, size_t offset) override;

private:
    Grid& grid() { return d_frame.header.sounding ? d_sounding_grid : d_data_grid; }

    void place_data(std::vector<uint8_t>& bits);
    /// Fills d_streams for the stretch of the body that starts at symbol `first`.
    void spread_stretch(int first);
    /// These put a symbol into d_buffer, and return how many of its samples clipped.
    int make_preamble_symbol(int t);
    int make_body_symbol(int t);

    const int d_antennas;
    const Numerology d_numerology;
    Synthesiser d_standard, d_own;
    Signalling d_signalling;
    Grid d_data_grid, d_sounding_grid;

    Description d_frame;
    Norms d_norms;
    Preamble d_preamble;
    /// The preamble's coefficients, by column of F and then by chunk.
    std::vector<cf> d_beams;
    /// The data symbols in their order, and then on the grid.
    std::vector<cf> d_symbols, d_elements;
    /// a s for a stretch of the body: by subcarrier, then by column of F, then by time.
    std::vector<cf> d_streams;

    SymbolBuffer d_buffer;
    /// The frame's next symbol, and the samples of the buffered one: all, and those rendered.
    int d_next = 0;
    int d_buffered = 0;
    int d_rendered = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
