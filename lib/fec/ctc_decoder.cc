// SPDX-License-Identifier: GPL-3.0-or-later
// Scaled max-log-MAP in 16-bit integers, over the windows that ctc_windows.h describes.
#include "fec/ctc_windows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/ctc_decoder.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <algorithm>
#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace ctc;
using State = CtcDecoder::State;

// Nothing can wrap round. The branch metrics of a step span at most D = 4 MAX_LLR + MAX_EXTRINSIC.
// Any state leads to any other in two steps, so state metrics span at most 2 D, and the metric of
// a whole path, alpha + gamma + beta, is within 5 D of zero.
constexpr int TYPICAL_LLR = 48, MAX_LLR = 511, MAX_EXTRINSIC = 4095;
static_assert(5 * (4 * MAX_LLR + MAX_EXTRINSIC) <= INT16_MAX);

// A magnitude's rank is the upper half of its float: these are 2^-120 and infinity. Anything
// smaller counts as zero, because its reciprocal could overflow.
constexpr int16_t SMALLEST_RANK = 7 << 7, INFINITE_RANK = 255 << 7;

/// Calls body(d, i) over [0, count): on whole vectors, then on single lanes.
template <class Body>
HWY_INLINE void for_each_float(int count, Body body)
{
    const hn::CappedTag<float, 16> d;
    const int lanes = hn::Lanes(d);
    int i = 0;
    for (; i + lanes <= count; i += lanes)
        body(d, i);
    for (; i < count; i++)
        body(hn::CappedTag<float, 1>(), i);
}

/// How many ranks exceed `floor`. The padding after them is zero.
int count_above(const int16_t* ranks, int count, int floor)
{
    const hn::CappedTag<int16_t, LANES> d;
    int above = 0;
    for (int i = 0; i < count; i += hn::Lanes(d))
        above += hn::CountTrue(d, hn::Gt(hn::LoadU(d, ranks + i), hn::Set(d, floor)));
    return above;
}

/// The median magnitude of the finite, non-zero LLRs, or the info_bits-th largest if that is more.
/// Unlike a mean, it is moved neither by a few huge values nor by a long fade.
float typical_magnitude(State& s, const float* llrs)
{
    int16_t* ranks = s.quantised.data();
    const int count = s.coded_bits;
    for (int i = 0; i < count; i++) {
        uint32_t word;
        std::memcpy(&word, llrs + i, sizeof word);
        const int16_t rank = (word >> 16) & 0x7fff;
        ranks[i] = rank < INFINITE_RANK ? rank : 0;
    }
    const int usable = count_above(ranks, count, SMALLEST_RANK - 1);
    if (usable == 0)
        return 1;
    const int wanted = std::min(s.info_bits, (usable + 1) / 2);
    uint32_t rank = 0;
    for (int bit = 1 << 14; bit >= 1 << 4; bit /= 2) // the exponent, and 3 bits more
        if (count_above(ranks, count, (rank | bit) - 1) >= wanted)
            rank |= bit;
    rank <<= 16;
    float magnitude;
    std::memcpy(&magnitude, &rank, sizeof magnitude);
    return magnitude;
}

void quantise(State& s, const float* llrs)
{
    const float scale = TYPICAL_LLR / typical_magnitude(s, llrs);
    int16_t* out = s.quantised.data();
    for_each_float(s.coded_bits, [&](auto d, int i) HWY_ATTR {
        const hn::Rebind<int16_t, decltype(d)> d16;
        auto x = hn::Mul(hn::LoadU(d, llrs + i), hn::Set(d, scale));
        x = hn::IfThenElseZero(hn::Eq(x, x), x);
        x = hn::Min(hn::Max(x, hn::Set(d, -MAX_LLR)), hn::Set(d, MAX_LLR));
        // Truncation is the same on every target; the rounding of ties is not.
        hn::StoreU(hn::DemoteTo(d16, hn::ConvertTo(hn::RebindToSigned<decltype(d)>(), x)), d16,
                   out + i);
    });
}

using Tag = hn::CappedTag<int16_t, LANES>;
using V = hn::Vec<Tag>;
constexpr Tag d;

// A vector may be narrower than a row, so `column` is the first lane that it covers.
HWY_INLINE V load(const Row& row, int column) { return hn::Load(d, row.lane + column); }
HWY_INLINE V load(const Ring& ring, int lane) { return hn::LoadU(d, ring.lane + lane); }
HWY_INLINE void store(V v, Row& row, int column) { hn::Store(v, d, row.lane + column); }

/// The last column's unused lanes land on the second copy, so columns must go from last to first.
HWY_INLINE void store(V v, Ring& ring, int column, int windows)
{
    hn::Store(v, d, ring.lane + column);
    hn::StoreU(v, d, ring.lane + column + windows);
}

int last_column(const State& s) { return (s.windows - 1) / hn::Lanes(d) * hn::Lanes(d); }

/// Spreads the LLRs over both constituents, and forgets the previous codeword.
void begin(State& s)
{
    const int16_t* quantised = s.quantised.data();
    const uint16_t* destination = s.destination.data();
    char* received = reinterpret_cast<char*>(s.received.data());
#pragma GCC unroll 8
    for (int i = 0, count = s.coded_bits; i < count; i++)
        std::memcpy(received + destination[i], quantised + i, sizeof(int16_t));

    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        for (int t = 0; t < s.steps; t++) {
            const V a = load(s.natural.received[t].a, column);
            const V b = load(s.natural.received[t].b, column);
            store(b, s.natural.beliefs[t][0], column, s.windows);
            store(a, s.natural.beliefs[t][1], column, s.windows);
            store(hn::Add(a, b), s.natural.beliefs[t][2], column, s.windows);
        }
    }
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        for (int t = 0; t < s.steps; t++) {
            const auto& link = s.interleaved.links[t];
            const auto& from = s.natural.beliefs[link.row];
            Received& to = s.interleaved.received[t];
            store(load(from[link.swapped], column + link.rotation), to.b, column);
            store(load(from[!link.swapped], column + link.rotation), to.a, column);
        }
    }
    for (auto* constituent : {&s.natural, &s.interleaved})
        constituent->alpha_near_end = constituent->beta_near_start = {};
}

#define UNROLLED _Pragma("GCC unroll 8")

/// The metrics of one step's couples and parities, each relative to that of 00.
struct Metrics {
    V couple[4], parity[4];

    HWY_INLINE V gamma(int state, int input) const
    {
        return hn::Add(couple[input], parity[branch(state, input).parity]);
    }
};

/// One column of one constituent's trellis. Passed by value, so that no store can alias it.
struct Column {
    const Constituent::Link* links;
    const Received* received;
    const std::array<Ring, 3>* priors;
    int lane;

    HWY_INLINE Metrics operator[](int t) const
    {
        const auto& from = priors[links[t].row];
        const int at = lane + links[t].rotation, swapped = links[t].swapped;
        const V y = load(received[t].y, lane), w = load(received[t].w, lane);
        return {{hn::Zero(d), load(from[swapped], at), load(from[!swapped], at), load(from[2], at)},
                {hn::Zero(d), w, y, hn::Add(y, w)}};
    }
};

/// The state from which `couple` leads to `next`.
constexpr int previous(int next, int couple)
{
    const int b = couple & 1, s1 = ((next >> 1) & 1) ^ b, s2 = (next & 1) ^ b;
    return 4 * s1 + 2 * s2 + ((next >> 2) ^ (couple >> 1) ^ b ^ s1);
}

HWY_INLINE V max4(const V* v) { return hn::Max(hn::Max(v[0], v[1]), hn::Max(v[2], v[3])); }

HWY_INLINE void step_forward(const Metrics& m, V* alpha)
{
    V next[STATES];
    UNROLLED for (int i = 0; i < STATES; i++)
    {
        V paths[4];
        UNROLLED for (int c = 0; c < 4; c++) paths[c] =
            hn::Add(alpha[previous(i, c)], m.gamma(previous(i, c), c));
        next[i] = max4(paths);
    }
    UNROLLED for (int i = 0; i < STATES; i++) alpha[i] = hn::Sub(next[i], next[0]);
}

/// Calls visit(state, couple, gamma + beta) for each branch on the way.
template <class Visit>
HWY_INLINE void step_backward(const Metrics& m, V* beta, Visit visit)
{
    V before[STATES];
    UNROLLED for (int i = 0; i < STATES; i++)
    {
        V paths[4];
        UNROLLED for (int c = 0; c < 4; c++)
        {
            paths[c] = hn::Add(beta[branch(i, c).next], m.gamma(i, c));
            visit(i, c, paths[c]);
        }
        before[i] = max4(paths);
    }
    UNROLLED for (int i = 0; i < STATES; i++) beta[i] = hn::Sub(before[i], before[0]);
}

/// Brings the last iteration's state metrics to the windows' edges, under the new priors.
void warm_up(const State& s, Constituent& own, Column column)
{
    V metric[STATES];
    UNROLLED for (int i = 0; i < STATES; i++) metric[i] = load(own.alpha_near_end[i], column.lane);
    for (int t = s.steps - WARM_UP; t < s.steps; t++)
        step_forward(column[t], metric);
    UNROLLED for (int i = 0; i < STATES; i++)
    {
        store(metric[i], own.alpha_at_end[i], column.lane, s.windows);
        metric[i] = load(own.beta_near_start[i], column.lane);
    }
    for (int t = WARM_UP - 1; t >= 0; t--)
        step_backward(column[t], metric, [](int, int, V) HWY_ATTR {});
    UNROLLED for (int i = 0; i < STATES; i++)
        store(metric[i], own.beta_at_start[i], column.lane, s.windows);
}

void forward(State& s, Constituent& own, Column column)
{
    auto* history = s.alpha.data();
    const int lane = column.lane, neighbour = lane + s.windows - own.lane_step;
    V alpha[STATES];
    UNROLLED for (int i = 0; i < STATES; i++) alpha[i] = load(own.alpha_at_end[i], neighbour);
    for (int t = 0, steps = s.steps; t < steps; t++) {
        UNROLLED for (int i = 0; i < STATES; i++) store(alpha[i], history[t][i], lane);
        step_forward(column[t], alpha);
    }
    for (int i = 0; i < STATES; i++)
        store(load(history[s.steps - WARM_UP][i], lane), own.alpha_near_end[i], lane);
}

/// The likeliest couple, as in State::decisions.
HWY_INLINE V decide(const V* metric)
{
    const auto a = hn::Gt(hn::Max(metric[2], metric[3]), hn::Max(metric[0], metric[1]));
    const auto b = hn::Gt(hn::Max(metric[1], metric[3]), hn::Max(metric[0], metric[2]));
    return hn::Or(hn::IfThenElseZero(a, hn::Set(d, 1)), hn::IfThenElseZero(b, hn::Set(d, 256)));
}

/// Updates own.beliefs. With DECIDE it also fills s.decisions, and says whether they are all
/// those that the priors alone give.
template <bool DECIDE>
bool backward(State& s, Constituent& own, Column column, int weight)
{
    const auto* history = s.alpha.data();
    auto* beliefs = own.beliefs.data();
    auto* decisions = s.decisions.data();
    const int windows = s.windows, lane = column.lane;

    V beta[STATES], changed = hn::Zero(d);
    UNROLLED for (int i = 0; i < STATES; i++) beta[i] =
        load(own.beta_at_start[i], lane + own.lane_step);
    for (int t = s.steps - 1; t >= 0; t--) {
        const Metrics m = column[t];
        V posterior[4];
        step_backward(m, beta, [&](int state, int c, V path) HWY_ATTR {
            const V whole = hn::Add(load(history[t][state], lane), path);
            posterior[c] = state ? hn::Max(posterior[c], whole) : whole;
        });
        if (t == WARM_UP) {
            UNROLLED for (int i = 0; i < STATES; i++) store(beta[i], own.beta_near_start[i], lane);
        }
        if (DECIDE) {
            const V decision = decide(posterior);
            store(decision, decisions[t], lane);
            changed = hn::Or(changed, hn::Xor(decision, decide(m.couple)));
        }

        // The limit is counted down from the best couple, so that it never makes a tie with it.
        V extrinsic[4];
        UNROLLED for (int c = 0; c < 4; c++) extrinsic[c] = hn::Sub(posterior[c], m.couple[c]);
        const V floor = hn::Sub(max4(extrinsic), hn::Set(d, MAX_EXTRINSIC));
        const V a = load(column.received[t].a, lane), b = load(column.received[t].b, lane);
        const V systematic[4] = {hn::Zero(d), b, a, hn::Add(a, b)};
        UNROLLED for (int c = 1; c < 4; c++)
        {
            const V relative = hn::Sub(hn::Max(extrinsic[c], floor), hn::Max(extrinsic[0], floor));
            const V scaled = hn::MulHigh(hn::Add(relative, relative), hn::Set(d, weight));
            store(hn::Add(systematic[c], scaled), beliefs[t][c - 1], lane, windows);
        }
    }
    const auto used = hn::FirstN(d, windows - lane);
    return DECIDE && hn::AllTrue(d, hn::Eq(hn::IfThenElseZero(used, changed), hn::Zero(d)));
}

#undef UNROLLED

/// Max-log overrates its extrinsic metrics, most of all at first. This factor, in Q15, rises from
/// 0.65 to 0.85 over 10 iterations; no other ramp tried gave fewer errors at 960 bits.
int extrinsic_weight(int half_iteration)
{
    return 32768 * (65 + std::min(half_iteration, 20)) / 100;
}

/// Half an iteration. Returns what backward() does.
bool update(State& s, Constituent& own, const Constituent& other, int number, bool deciding)
{
    const int weight = extrinsic_weight(number);
    Column column{own.links.data(), own.received, other.beliefs.data(), 0};
    for (column.lane = last_column(s); column.lane >= 0; column.lane -= hn::Lanes(d))
        warm_up(s, own, column);
    bool agreed = true;
    for (column.lane = last_column(s); column.lane >= 0; column.lane -= hn::Lanes(d)) {
        forward(s, own, column);
        agreed &= (deciding ? backward<true> : backward<false>)(s, own, column, weight);
    }
    return agreed;
}

void write_bits(const State& s, uint8_t* bits)
{
    const Row* decisions = s.decisions.data();
    for (int window = 0, windows = s.windows, steps = s.steps; window < windows; window++) {
        for (int t = 0; t < steps; t++) {
            const uint16_t couple = decisions[t].lane[window];
            const uint8_t pair[2] = {static_cast<uint8_t>(couple),
                                     static_cast<uint8_t>(couple >> 8)};
            std::memcpy(bits, pair, 2);
            bits += 2;
        }
    }
}

} // namespace

/// Returns the number of iterations.
int decode_ctc_word(State& s, const float* llrs, uint8_t* bits)
{
    quantise(s, llrs);
    begin(s);
    int done = 0;
    // The natural order goes last, so that its decisions are the output.
    for (bool finished = false; !finished; done++) {
        const bool last = done + 1 == s.iterations;
        const bool first = update(s, s.interleaved, s.natural, 2 * done, s.early_stop);
        const bool second = update(s, s.natural, s.interleaved, 2 * done + 1, first || last);
        finished = last || (first && second);
    }
    write_bits(s, bits);
    return done;
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
HWY_EXPORT(decode_ctc_word);

CtcDecoder::CtcDecoder(int info_bits, int coded_bits, int iterations, bool early_stop)
    : d_state(std::make_unique<State>(ctc::Code(info_bits, coded_bits), iterations, early_stop))
{
}
CtcDecoder::CtcDecoder(CtcDecoder&&) noexcept = default;
CtcDecoder& CtcDecoder::operator=(CtcDecoder&&) noexcept = default;
CtcDecoder::~CtcDecoder() = default;

int CtcDecoder::info_bits() const { return d_state->info_bits; }
int CtcDecoder::coded_bits() const { return d_state->coded_bits; }
float CtcDecoder::iterations_used() const { return d_state->iterations_used; }

void CtcDecoder::decode(const float* llrs, uint8_t* bits, int count)
{
    State& s = *d_state;
    int64_t iterations = 0;
    for (int i = 0; i < count; i++, llrs += s.coded_bits, bits += s.info_bits)
        iterations += HWY_DYNAMIC_DISPATCH(decode_ctc_word)(s, llrs, bits);
    s.iterations_used = count > 0 ? static_cast<float>(iterations) / count : 0;
}

} // namespace gr::sbfcast::dsp
#endif
