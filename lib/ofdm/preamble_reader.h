// SPDX-License-Identifier: GPL-3.0-or-later
// From a rough place to a frame's description, start and carrier offset. The sync symbols are the
// header's pilots: both go through the same beam on each subcarrier, so the beams need not be
// known.
#pragma once

#include "ofdm/analyser.h"
#include "ofdm/signalling.h"

namespace gr::sbfcast::dsp::ofdm {

struct Acquisition {
    Description frame;
    /// Where the frame starts, in samples, on the strongest path.
    double start = 0;
    /// The carrier offset, in turns a sample.
    double frequency = 0;
    bool guessed = false;
};

class PreambleReader {
public:
    /// The samples that read() needs on each side of the preamble's rough place.
    static constexpr int kMargin = kStandard.length();
    static constexpr int kSpan = kPreambleLength + 2 * kMargin;

    /// `max_offset` is in turns a sample.
    explicit PreambleReader(double max_offset) : d_max_offset(max_offset) {}

    /// The preamble begins about kMargin into the kSpan samples. `turns` and `is_sure` are the
    /// detector's.
    std::optional<Acquisition> read(const cf* samples, double turns, bool is_sure = false);

private:
    /// The frequencies and starts to try, likeliest first. They differ by the whole turns a symbol
    /// that the detector cannot see.
    std::vector<Acquisition> search(const cf* samples, double turns, bool is_sure);
    /// Tries to read the header at d_found, and then completes that.
    bool acquire();
    void analyse_preamble();
    /// Averages the first `symbols` rows, less what they carry, into d_response. Corrects the
    /// frequency by them, and turns all the rows to suit.
    void refine(const Preamble& known, int symbols);
    std::optional<Description> read_header(int reach);

    const double d_max_offset;
    Analyser d_analyser{kStandard.fft_size};
    Signalling d_signalling;
    Acquisition d_found;
    Preamble d_rows;
    /// The channel through the preamble's beams, and how far each subcarrier can be trusted.
    Row d_response;
    std::array<float, kPreambleWidth> d_trust;
};

} // namespace gr::sbfcast::dsp::ofdm
