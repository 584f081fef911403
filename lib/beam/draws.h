// SPDX-License-Identifier: GPL-3.0-or-later
// The random coefficients a, as docs/air-format.md specifies them, a tile of draws at a time.
#pragma once

#include "beam/design.h"

namespace gr::sbfcast::dsp {

constexpr int kTile = 64;

/// One complex value for each draw of a tile.
struct alignas(64) Row {
    float re[kTile], im[kTile];
};

/// a for the draws from `first` on: r rows, and under Alamouti r more for its second column.
void draw(const Law& law, uint32_t frame, uint32_t first, Row* a);

/// Which of a codebook's pairs each of those draws uses.
void shuffle(const Law& law, uint32_t frame, uint32_t first, uint8_t (&pairs)[kTile]);

} // namespace gr::sbfcast::dsp
