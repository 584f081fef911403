// SPDX-License-Identifier: GPL-3.0-or-later
// Takes out of a grid what radios leak from one subcarrier into others. Each kind of leakage is a
// small multiple of another transform of the same samples, and the pilots' errors give the
// multiple. That transform takes time, so it is made only where the leakage is a real share of the
// noise.
#pragma once

#include "front_end/span.h"
#include "ofdm/estimators/body_estimator.h"

namespace gr::sbfcast::dsp::ofdm {

class LeakageCanceller {
public:
    /// These return whether they changed `grid`, to which `estimator` has been fitted.

    /// If I and Q pass through different filters, the radio adds b(f) times the mirrored spectrum.
    /// The analyser has removed only the mean of b. The rest is fitted as a cubic in f.
    bool cancel_image(Analyser& analyser, const Windows& windows, BodyEstimator& estimator,
                      std::vector<cf>& grid);

    /// A subcarrier that lies e bins off its own adds 2 pi i e times the ramped transform. The
    /// clock offset moves bin k by -k drift. Phase noise moves all of a symbol's bins alike, by its
    /// slope within the window, which accounts for 60% of what it leaks.
    bool cancel_offsets(Analyser& analyser, const Windows& windows, BodyEstimator& estimator,
                        std::vector<cf>& grid);

private:
    /// The other transform: its whole grid, and its values at the pilots.
    std::vector<cf> d_grid = with_room<cf>(kFrameRoom), d_pilots;
    std::vector<cf> d_regressors;
};

} // namespace gr::sbfcast::dsp::ofdm
