// SPDX-License-Identifier: GPL-3.0-or-later
// The arithmetic that turns any waveform's measurements of its pilots into evidence.
#pragma once

#include "front_end/evidence.h"
#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// Of the energy that `terms` regressors removed, the part that noise of this power does not
/// account for. Zero, unless that is significant.
float beyond_chance(float removed, int terms, float noise);

/// Powers in one pilot.
struct Faults {
    /// All of the error, and the part of it that does not depend on the signal.
    float error = 0, noise = 0;
    /// The share of that noise which has a narrow spectrum.
    float narrow = 0;
    /// How much of each fault was seen. These need only be right within a factor of a few.
    float echo = 0, fading = 0, distortion = 0;
};

/// Shares the error beyond the noise among the faults, in proportion to how much each was seen.
void share_out(const Faults& faults, Evidence& evidence);

/// Two pilots that met the same channel, each with its known value removed; or a sample and its
/// repetition.
using PilotPair = std::pair<cf, cf>;

/// The mean of Re(a conj b), over the mean power.
float coherence_of(const std::vector<PilotPair>& pairs);

/// The pairs at the end that have power but no longer agree.
struct Slip {
    /// Of all the pairs.
    float share = 0;
    /// After lost samples, data of the same power lies in their place. Another signal adds its own.
    bool is_louder = false;
    /// A fade into the noise takes power away.
    bool is_quieter = false;
};
/// In place, the pairs would have the correlation `coherence`.
Slip find_slip(const std::vector<PilotPair>& pairs, float coherence);

/// Sets `missing` or `intruder`.
void note_slip(Slip slip, Evidence& evidence);

} // namespace gr::sbfcast::dsp
