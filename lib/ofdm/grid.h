// SPDX-License-Identifier: GPL-3.0-or-later
// Where the pilots and the data of a body lie. Element (u, t) has the index u T + t, which is
// also its symbol index in the weight sequence: Alamouti pairs are neighbours in time.
#pragma once

#include "ofdm/format.h"

namespace gr::sbfcast::dsp::ofdm {

/// A known symbol that goes through one column of F alone.
struct Pilot {
    int subcarrier;
    int symbol;
    int column;
    /// Of magnitude sqrt(r), so that on average a pilot is as strong as the data.
    cf value;
};

class Grid {
public:
    /// Returns whether anything changed. Most frames are laid out like the one before.
    bool set(const Description& frame);

    int subcarriers() const { return d_subcarriers; }
    int symbols() const { return d_symbols; }
    bool sounding() const { return d_sounding; }

    /// By subcarrier, then by time. Every subcarrier has the same number.
    const std::vector<Pilot>& pilots() const { return d_pilots; }
    int pilots_per_subcarrier() const { return d_pilots.size() / d_subcarriers; }

    /// The element of each data symbol. Every run of U symbols meets each subcarrier once and
    /// spans the whole body, so no notch, tone or burst takes much of any one codeword.
    const std::vector<int>& places() const { return d_places; }

private:
    void add_pilot(int u, int t, int column);
    void lay_out_sounding();
    void lay_out_pilots();
    void lay_out_data();

    int d_subcarriers = 0;
    int d_symbols = 0;
    int d_period = 0;
    int d_rank = 0;
    bool d_sounding = false;
    std::vector<Pilot> d_pilots;
    std::vector<int> d_places;
};

} // namespace gr::sbfcast::dsp::ofdm
