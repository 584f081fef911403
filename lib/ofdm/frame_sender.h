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
    void set_layout(const Layout& layout) override;
    int capacity(const Header& header) const override;
    float highest_level(const Design& design, const Header& header) const override;
    int begin_frame(const Header& header, std::vector<uint8_t>& bits, const Design& design,
                    float level) override;
    int begin_tail() override;
    int render(int count, cf* const* antennas, size_t offset) override;

private:
    Grid& grid() { return d_frame.header.sounding ? d_sounding_grid : d_data_grid; }

    void spread_preamble();
    void place_data(std::vector<uint8_t>& bits);
    /// Fills d_streams for the stretch of the body that starts at symbol `first`.
    void spread_stretch(int first);
    /// Of the frame's next symbol, in samples.
    int next_length() const;
    void begin_body(const Numerology& numerology);
    /// Writes that symbol from antennas[n][offset] on. Returns how many of its samples clipped.
    int make_symbol(cf* const* antennas, size_t offset);

    const int d_antennas;
    /// What was asked for. A frame's own sizes may be smaller.
    Numerology d_numerology;
    Synthesiser d_standard;
    /// For the last body whose sizes were not the standard ones.
    std::optional<Synthesiser> d_own;
    Signalling d_signalling;
    Grid d_data_grid, d_sounding_grid;

    Description d_frame;
    /// The sizes of a sounding's second body, until its first has been sent.
    std::optional<Numerology> d_second_body;
    Norms d_norms;
    /// The data symbols in their order, and then on the grid.
    std::vector<cf> d_symbols, d_elements;
    /// a s for the preamble and a stretch of the body: by subcarrier, column of F and then time.
    volk::vector<cf> d_preamble, d_streams;

    /// The end of each antenna's last symbol.
    std::vector<cf> d_overlaps;
    /// A symbol that did not fit the scheduler's room, and where each antenna's part begins.
    std::vector<cf> d_buffer;
    std::vector<cf*> d_buffers;
    /// The frame's next symbol, and the samples of the buffered one: all, and those rendered.
    int d_next = 0;
    int d_buffered = 0;
    int d_rendered = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
