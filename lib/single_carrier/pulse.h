// SPDX-License-Identifier: GPL-3.0-or-later
// The root-raised-cosine pulse of both ends.
#pragma once

namespace gr::sbfcast::dsp::single_carrier {

/// The pulse is cut off this many symbols from its centre.
constexpr int kPulseReach = 8;

/// At `t` symbols from the centre, with unit energy. gr::filter::firdes cannot give the
/// fractional delays that the receiver needs.
double pulse(double t);

} // namespace gr::sbfcast::dsp::single_carrier
