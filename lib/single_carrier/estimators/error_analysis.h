// SPDX-License-Identifier: GPL-3.0-or-later
// What the pilots' error consists of, for a frame that lost packets.
//
// Within a segment of the preamble every antenna sends the same known waveform s, each with its own
// weight. So whatever the antennas' delays and amplifiers are, the segment arrives as
//
//     y(t) = (c + c' t) x(t) + sum over k of e_k x(t - k) + d_3 q_3(t) + d_5 q_5(t) + n(t)
//
// where q_p is s |s|^(p - 1) through the matched filter. Least squares on each segment tells the
// echo e from the distortion d, and leaves the true noise n. What the body's pilots suffer beyond
// that noise is then shared out among the faults that were seen.
#pragma once

#include "front_end/evidence.h"
#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

/// Sets the shares of the error, and raises `missing` if the pilots slip. `expected` is g a for
/// each probe; `preamble` is as it was before any equaliser, and `symbols` the frame after it.
/// `was_louder` says that the frame's end came with more power than its start.
void analyse_error(const FramePlan& plan, const cf* expected, const cf* preamble, const cf* symbols,
                   bool was_louder, Evidence& evidence);

} // namespace gr::sbfcast::dsp::single_carrier
