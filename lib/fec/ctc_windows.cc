// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/ctc_windows.h"
#include "fec/llrs.h"

#include <cstring>
#include <stdexcept>

namespace gr::sbfcast::dsp {

using namespace ctc;

/// Shorter windows would fill more lanes, but the warm-up would take a growing share of the time.
constexpr int SHORTEST_WINDOW = 16;

static int count_windows(int couples)
{
    int windows = LANES;
    while (windows > 1 && (couples % (4 * windows) || couples / windows < SHORTEST_WINDOW))
        windows--;
    return windows;
}

CtcDecoder::State::State(const Code& code, int iterations, bool early_stop)
    : info_bits(2 * code.couples), coded_bits(static_cast<int>(code.order.size())),
      iterations(iterations), early_stop(early_stop), windows(count_windows(code.couples)),
      steps(code.couples / windows), ranks(coded_bits + kRankPadding), quantised(coded_bits),
      received(steps), gamma(steps), alpha(steps), posterior(steps)
{
    if (iterations < 1 || iterations > 1000)
        throw std::invalid_argument("the turbo decoder takes from 1 to 1000 iterations");

    for (auto* constituent : {&natural, &interleaved}) {
        constituent->links.resize(steps);
        constituent->systematic.resize(steps);
        constituent->parity.resize(steps);
        constituent->beliefs.resize(steps);
    }
    const auto& pi = code.interleaver;
    natural.lane_step = 1 % windows;
    interleaved.lane_step = (pi[steps % code.couples] / steps - pi[0] / steps + windows) % windows;
    for (int t = 0; t < steps; t++) {
        const int row = pi[t] % steps, rotation = pi[t] / steps;
        const bool swapped = row % 2;
        interleaved.links[t] = {row, rotation, swapped};
        natural.links[row] = {t, (windows - rotation) % windows, swapped};
    }

    std::memset(received.data(), LLR_ZERO, steps * sizeof received[0]);
    for (const auto& [stream, index] : code.order) {
        const Constituent& owner = stream < Y2 ? natural : interleaved;
        const int row = index % steps * STREAMS + stream;
        destination.push_back(row * LANES + index / steps * owner.lane_step % windows);
    }
}

} // namespace gr::sbfcast::dsp
