// SPDX-License-Identifier: GPL-3.0-or-later
// Sharpens a fading channel's estimate with the frame's data, which is not yet decoded.
//
// With many entries of g to follow, one pilot in 25 symbols is too few. The data's points x are
// unknown, but they lie on a constellation, so y = g a x + n still has a likelihood in g. Its
// gradient is that for known data, averaged over what each x may be:
//
//     noise d(log p(y | g)) / d(conj g) = conj(a) (y E[conj x] - g a E[|x|^2])
//
// A few steps along it, held back by the probes, come close to the likeliest g.
#pragma once

#include "front_end/span.h"
#include "single_carrier/estimators/doppler_model.h"

namespace gr::sbfcast::dsp::single_carrier {

/// `symbols` are the whole frame's, to which `model` was fitted. Those in `bursts` are left out.
/// Nothing is done if the pilots alone are enough. `draws` is room for the frame's a.
void aid_with_data(const FramePlan& plan, const Header& header, const cf* symbols,
                   const std::vector<Span>& bursts, float noise, DopplerModel& model,
                   std::vector<cf>& draws);

} // namespace gr::sbfcast::dsp::single_carrier
