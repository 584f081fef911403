// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles the kernel once for each instruction set.
#include "beam/pairs.h"

#include "beam/draws.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/pairs.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// The streams start at one offset in their pages, so more at once would evict each other from
/// the first-level cache.
constexpr int kAntennasAtOnce = 4;

/// Some draws, for the antennas whose rows of F start at `rows`.
struct Run {
    const cf* rows;
    int rank;
    const uint8_t* pairs;
    const cf* symbols;
    int draws;
};

/// The formula as it stands, from draw `first` on.
void plainly(const Run& run, int first, int antennas, cf* const* out)
{
    const float scale = std::sqrt(run.rank / 2.f);
    for (int n = 0; n < antennas; n++)
        for (int i = first; i < run.draws; i++) {
            const cf* pq = run.rows + n * run.rank + 2 * run.pairs[i];
            const cf s = scale * run.symbols[2 * i];
            const cf t = scale * run.symbols[2 * i + 1];
            out[n][2 * i] = pq[0] * s - pq[1] * std::conj(t);
            out[n][2 * i + 1] = pq[0] * t + pq[1] * std::conj(s);
        }
}

/// Each 128 bits of a register hold one draw. Returns the draws done, which may leave one over.
template <int kAntennas>
int in_registers([[maybe_unused]] const Run run, [[maybe_unused]] cf* const* out)
{
#if HWY_TARGET == HWY_SCALAR
    return 0;
#else
    const hn::CappedTag<float, 8> d;
    const int step = hn::Lanes(d) / 4;
    alignas(16) static constexpr float kSigns[][4] = {
        {-1, 1, -1, 1}, {-1, 1, 1, -1}, {-1, -1, 1, 1}};
    const auto scale = hn::Set(d, std::sqrt(run.rank / 2.f));
    float* streams[kAntennas];
    for (int n = 0; n < kAntennas; n++)
        streams[n] = reinterpret_cast<float*>(out[n]);
    int i = 0;
    for (; i + step <= run.draws; i += step) {
        // What Re p, Im p, Re q and Im q multiply: (s, t), i (s, t), (-t*, s*) and i (-t*, s*).
        const auto v =
            hn::Mul(scale, hn::LoadU(d, reinterpret_cast<const float*>(run.symbols) + 4 * i));
        const auto iv = hn::Mul(hn::Shuffle2301(v), hn::LoadDup128(d, kSigns[0]));
        const auto u = hn::Mul(hn::Shuffle1032(v), hn::LoadDup128(d, kSigns[1]));
        const auto iu = hn::Mul(hn::Shuffle0123(v), hn::LoadDup128(d, kSigns[2]));
        const float* early = reinterpret_cast<const float*>(run.rows + 2 * run.pairs[i]);
        const float* late = reinterpret_cast<const float*>(run.rows + 2 * run.pairs[i + step - 1]);
        for (int n = 0; n < kAntennas; n++) {
            const auto pq = hn::ConcatUpperLower(d, hn::LoadDup128(d, late + 2 * n * run.rank),
                                                 hn::LoadDup128(d, early + 2 * n * run.rank));
            auto slots = hn::Mul(hn::Broadcast<0>(pq), v);
            slots = hn::MulAdd(hn::Broadcast<1>(pq), iv, slots);
            slots = hn::MulAdd(hn::Broadcast<2>(pq), u, slots);
            slots = hn::MulAdd(hn::Broadcast<3>(pq), iu, slots);
            hn::StoreU(slots, d, streams[n] + 4 * i);
        }
    }
    return i;
#endif
}

void precode_tile(const Design& design, const uint8_t* pairs, const cf* symbols, int draws,
                  cf* const* out)
{
    const int rank = design.law.rank;
    for (int n = 0; n < design.antennas;) {
        const Run run{&design.factor[n * rank], rank, pairs, symbols, draws};
        const bool several = n + kAntennasAtOnce <= design.antennas;
        const int antennas = several ? kAntennasAtOnce : 1;
        const int done =
            several ? in_registers<kAntennasAtOnce>(run, out + n) : in_registers<1>(run, out + n);
        plainly(run, done, antennas, out + n);
        n += antennas;
    }
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
HWY_EXPORT(precode_tile);

void precode_pairs(const Design& design, uint32_t frame, uint32_t first, const cf* symbols,
                   int count, cf* const* antennas)
{
    for (int done = 0; done < count; done += 2 * kTile) {
        uint8_t pairs[kTile];
        shuffle(design.law, frame, (first + done) / 2, pairs);
        cf* out[kMaxAntennas];
        for (int n = 0; n < design.antennas; n++)
            out[n] = antennas[n] + done;
        const int draws = std::min((count - done) / 2, kTile);
        HWY_DYNAMIC_DISPATCH(precode_tile)(design, pairs, symbols + done, draws, out);
    }
}

} // namespace gr::sbfcast::dsp
#endif
