// SPDX-License-Identifier: GPL-3.0-or-later
// Scaled max-log-MAP in bytes, over the windows that ctc_windows.h describes.
//
// It works on costs, which are negative log-likelihoods, so the textbook's maxima are minima here.
// The best choice is kept near 0 and sums stop at 255, so what a byte cannot hold is only how
// hopeless the hopeless paths are.
#include "fec/ctc_windows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/ctc_decoder.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace ctc;
using State = CtcDecoder::State;

/// The most that a belief may hold against a couple. The rest of a byte is left for alpha and beta,
/// since a posterior that has stopped at 255 understates its extrinsic part.
constexpr Cost MAX_BELIEF = 160;
static_assert(MAX_BELIEF > 2 * MAX_LLR, "the code must be able to overrule the channel");

/// In steps. The best state's cost grows by a few units a step, so that leaves room enough.
constexpr int NORMALISE_EVERY = 4;

/// A word is finished once every couple leads by this much: odds of about 1000 near the threshold.
/// Smaller margins save little, and below 2 typical LLRs they lose words.
constexpr Cost SURE_MARGIN = 3 * TYPICAL_LLR;

using Tag = hn::CappedTag<Cost, LANES>;
using V = hn::Vec<Tag>;
constexpr Tag d;

#define UNROLLED _Pragma("GCC unroll 8")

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

template <class Rows, size_t N>
HWY_INLINE void load_all(const std::array<Rows, N>& rows, int lane, V* out)
{
    UNROLLED for (size_t i = 0; i < N; i++) out[i] = load(rows[i], lane);
}

template <class Rows, size_t N, class... Place>
HWY_INLINE void store_all(const V* values, std::array<Rows, N>& rows, Place... place)
{
    UNROLLED for (size_t i = 0; i < N; i++) store(values[i], rows[i], place...);
}

int last_column(const State& s) { return (s.windows - 1) / hn::Lanes(d) * hn::Lanes(d); }

HWY_INLINE V add(V a, V b) { return hn::SaturatedAdd(a, b); }
HWY_INLINE V min4(const V* v) { return hn::Min(hn::Min(v[0], v[1]), hn::Min(v[2], v[3])); }

/// The costs of the four values of two bits. A bit costs |LLR| if it goes against its LLR.
HWY_INLINE void pair_costs(V first_llr, V second_llr, V* costs)
{
    const V zero = hn::Set(d, LLR_ZERO);
    const V first[2] = {hn::SaturatedSub(first_llr, zero), hn::SaturatedSub(zero, first_llr)};
    const V second[2] = {hn::SaturatedSub(second_llr, zero), hn::SaturatedSub(zero, second_llr)};
    UNROLLED for (int pair = 0; pair < 4; pair++) costs[pair] =
        add(first[pair / 2], second[pair % 2]);
}

/// What the other constituent believes of a step's couples, in this one's order.
HWY_INLINE void load_priors(const ByPair<Ring>* beliefs, Constituent::Link link, int column,
                            V* priors)
{
    const ByPair<Ring>& from = beliefs[link.row];
    const int lane = column + link.rotation;
    priors[0] = load(from[0], lane);
    priors[1] = load(from[1 + link.swapped], lane);
    priors[2] = load(from[2 - link.swapped], lane);
    priors[3] = load(from[3], lane);
}

/// Turns the LLRs into both constituents' costs, and forgets the previous codeword.
void begin(State& s)
{
    Constituent &natural = s.natural, &interleaved = s.interleaved;
    V costs[4];
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        for (int t = 0; t < s.steps; t++) {
            V llr[STREAMS];
            load_all(s.received[t], column, llr);
            pair_costs(llr[A], llr[B], costs);
            store_all(costs, natural.systematic[t], column);
            store_all(costs, natural.beliefs[t], column, s.windows);
            pair_costs(llr[Y1], llr[W1], costs);
            store_all(costs, natural.parity[t], column);
            pair_costs(llr[Y2], llr[W2], costs);
            store_all(costs, interleaved.parity[t], column);
        }
    }
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        for (int t = 0; t < s.steps; t++) {
            load_priors(natural.beliefs.data(), interleaved.links[t], column, costs);
            store_all(costs, interleaved.systematic[t], column);
        }
    }
    for (auto* constituent : {&natural, &interleaved})
        constituent->alpha_near_end = constituent->beta_near_start = {};
}

using Gamma = ByPair<ByPair<Row>>;

/// gamma(couple, parity) = the couple's prior cost + the parity's cost
void find_gamma(State& s, const Constituent& own, const Constituent& other, int column)
{
    // Byte stores may alias the members, so all these loops work on local copies.
    const auto* beliefs = other.beliefs.data();
    const auto* links = own.links.data();
    const auto* parities = own.parity.data();
    Gamma* gamma = s.gamma.data();
    for (int t = 0, steps = s.steps; t < steps; t++) {
        V prior[4], parity[4];
        load_priors(beliefs, links[t], column, prior);
        load_all(parities[t], column, parity);
        UNROLLED for (int c = 0; c < 4; c++) UNROLLED for (int p = 0; p < 4; p++)
            store(add(prior[c], parity[p]), gamma[t][c][p], column);
    }
}

/// The state from which `couple` leads to `next`.
constexpr int previous(int next, int couple)
{
    const int b = couple & 1, s1 = ((next >> 1) & 1) ^ b, s2 = (next & 1) ^ b;
    return 4 * s1 + 2 * s2 + ((next >> 2) ^ (couple >> 1) ^ b ^ s1);
}

/// Brings the best state's cost back to 0.
HWY_INLINE void normalise(V* costs)
{
    const V best = hn::Min(min4(costs), min4(costs + 4));
    UNROLLED for (int i = 0; i < STATES; i++) costs[i] = hn::Sub(costs[i], best);
}

/// The trellis is two halves that share no branch: four states lead to four, in all 16 ways. Taking
/// a half at a time, and in it the two states with the same gammas, keeps all in 16 registers.
constexpr int FORWARD_ORDER[STATES] = {0, 4, 3, 7, 1, 5, 2, 6};
constexpr int BACKWARD_ORDER[STATES] = {0, 1, 6, 7, 2, 3, 4, 5};

/// alpha(t + 1, next) = min over the branches into `next` of alpha(t, state) + gamma
HWY_INLINE void step_forward(const Gamma* gamma, int t, int column, V* alpha)
{
    V after[STATES];
    UNROLLED for (int next : FORWARD_ORDER)
    {
        V paths[4];
        UNROLLED for (int c = 0; c < 4; c++)
        {
            const int state = previous(next, c);
            paths[c] = add(alpha[state], load(gamma[t][c][branch(state, c).parity], column));
        }
        after[next] = min4(paths);
    }
    UNROLLED for (int i = 0; i < STATES; i++) alpha[i] = after[i];
    if (t % NORMALISE_EVERY == NORMALISE_EVERY - 1)
        normalise(alpha);
}

/// beta(t, state) = min over the branches out of `state` of gamma + beta(t + 1, next).
/// Calls visit(state, couple, gamma + beta) for each branch on the way.
template <class Visit>
HWY_INLINE void step_backward(const Gamma* gamma, int t, int column, V* beta, Visit visit)
{
    V before[STATES];
    UNROLLED for (int state : BACKWARD_ORDER)
    {
        UNROLLED for (int c = 0; c < 4; c++)
        {
            const Branch to = branch(state, c);
            const V path = add(beta[to.next], load(gamma[t][c][to.parity], column));
            before[state] = c ? hn::Min(before[state], path) : path;
            visit(state, c, path);
        }
    }
    UNROLLED for (int i = 0; i < STATES; i++) beta[i] = before[i];
    if (t % NORMALISE_EVERY == 0)
        normalise(beta);
}

/// Brings the last iteration's state costs to the windows' edges, under the new priors.
void warm_up(const State& s, Constituent& own, int column)
{
    const Gamma* gamma = s.gamma.data();
    V costs[STATES];
    load_all(own.alpha_near_end, column, costs);
    for (int t = s.steps - WARM_UP; t < s.steps; t++)
        step_forward(gamma, t, column, costs);
    store_all(costs, own.alpha_at_end, column, s.windows);
    load_all(own.beta_near_start, column, costs);
    for (int t = WARM_UP - 1; t >= 0; t--)
        step_backward(gamma, t, column, costs, [](int, int, V) HWY_ATTR {});
    store_all(costs, own.beta_at_start, column, s.windows);
}

void forward(State& s, Constituent& own, int column)
{
    const Gamma* gamma = s.gamma.data();
    auto* history = s.alpha.data();
    V alpha[STATES];
    load_all(own.alpha_at_end, column + s.windows - own.lane_step, alpha);
    store_all(alpha, history[0], column);
    for (int t = 0, steps = s.steps; t + 1 < steps; t++) {
        step_forward(gamma, t, column, alpha);
        store_all(alpha, history[t + 1], column);
    }
    load_all(history[s.steps - WARM_UP], column, alpha);
    store_all(alpha, own.alpha_near_end, column);
}

/// posterior(t, couple) = min over the couple's branches of alpha + gamma + beta
void backward(State& s, Constituent& own, int column)
{
    const Gamma* gamma = s.gamma.data();
    const auto* alpha = s.alpha.data();
    auto* posteriors = s.posterior.data();
    V beta[STATES];
    load_all(own.beta_at_start, column + own.lane_step, beta);
    for (int t = s.steps - 1; t >= 0; t--) {
        V posterior[4];
        step_backward(gamma, t, column, beta, [&](int state, int c, V path) HWY_ATTR {
            const V whole = add(load(alpha[t][state], column), path);
            posterior[c] = state ? hn::Min(posterior[c], whole) : whole;
        });
        store_all(posterior, posteriors[t], column);
        if (t == WARM_UP)
            store_all(beta, own.beta_near_start, column);
    }
}

/// x EIGHTHS / 8, rounded, for 5 to 7 eighths. Bytes have no multiplication, but they have means.
template <int EIGHTHS>
HWY_INLINE V scaled(V x)
{
    const V half = hn::AverageRound(x, hn::Zero(d));
    if (EIGHTHS == 6)
        return hn::AverageRound(x, half);
    return hn::AverageRound(x, hn::AverageRound(half, EIGHTHS == 7 ? x : hn::Zero(d)));
}

/// belief = systematic + weight (posterior - prior), less that of the best couple
template <int EIGHTHS>
void pass_on(const State& s, Constituent& own, const Constituent& other, int column)
{
    const auto* priors = other.beliefs.data();
    const auto* links = own.links.data();
    const auto* systematic = own.systematic.data();
    const auto* posterior = s.posterior.data();
    auto* beliefs = own.beliefs.data();
    const V most = hn::Set(d, MAX_BELIEF);
    for (int t = 0, steps = s.steps, windows = s.windows; t < steps; t++) {
        V prior[4], belief[4];
        load_priors(priors, links[t], column, prior);
        UNROLLED for (int c = 0; c < 4; c++)
        {
            const V extrinsic = hn::Sub(load(posterior[t][c], column), prior[c]);
            belief[c] = add(load(systematic[t][c], column), scaled<EIGHTHS>(extrinsic));
        }
        const V best = min4(belief);
        UNROLLED for (int c = 0; c < 4; c++) belief[c] = hn::Min(hn::Sub(belief[c], best), most);
        store_all(belief, beliefs[t], column, windows);
    }
}

/// Half an iteration, as far as s.posterior.
void find_posteriors(State& s, Constituent& own, const Constituent& other)
{
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        find_gamma(s, own, other, column);
        warm_up(s, own, column);
    }
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        forward(s, own, column);
        backward(s, own, column);
    }
}

/// Max-log overrates its extrinsic costs, most of all at first. So their weight rises from 5/8 to
/// 7/8; no other steps tried gave fewer errors at 960 bits. Iterations count from 1.
void update_beliefs(State& s, Constituent& own, const Constituent& other, int iteration)
{
    const auto pass = iteration <= 3 ? pass_on<5> : iteration <= 7 ? pass_on<6> : pass_on<7>;
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d))
        pass(s, own, other, column);
}

/// Whether every couple's best value leads its second best by SURE_MARGIN.
bool sure(const State& s)
{
    for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
        V margin = hn::Set(d, 255);
        for (const auto& posterior : s.posterior) {
            V p[4];
            load_all(posterior, column, p);
            const V left = hn::Min(p[0], p[1]), right = hn::Min(p[2], p[3]);
            const V losers = hn::Min(hn::Max(p[0], p[1]), hn::Max(p[2], p[3]));
            const V second = hn::Min(hn::Max(left, right), losers);
            margin = hn::Min(margin, hn::Sub(second, hn::Min(left, right)));
        }
        const auto doubtful = hn::Lt(margin, hn::Set(d, SURE_MARGIN));
        if (!hn::AllFalse(d, hn::And(doubtful, hn::FirstN(d, s.windows - column))))
            return false;
    }
    return true;
}

/// The bits of each step's likeliest couple. A tie gives 0.
void write_bits(const State& s, uint8_t* bits)
{
    const int windows = s.windows, steps = s.steps;
    for (int t = 0; t < steps; t++) {
        uint8_t couples[2 * LANES];
        for (int column = last_column(s); column >= 0; column -= hn::Lanes(d)) {
            V p[4];
            load_all(s.posterior[t], column, p);
            const auto a = hn::Lt(hn::Min(p[2], p[3]), hn::Min(p[0], p[1]));
            const auto b = hn::Lt(hn::Min(p[1], p[3]), hn::Min(p[0], p[2]));
            const V one = hn::Set(d, 1);
            hn::StoreInterleaved2(hn::IfThenElseZero(a, one), hn::IfThenElseZero(b, one), d,
                                  couples + 2 * column);
        }
        UNROLLED for (int window = 0; window < windows; window++)
            std::memcpy(bits + 2 * (window * steps + t), couples + 2 * window, 2);
    }
}

#undef UNROLLED

} // namespace

/// Decodes s.received, and returns the number of iterations.
int decode_ctc_word(State& s, uint8_t* bits)
{
    begin(s);
    // The natural order goes last, so that its decisions are the output.
    for (int done = 1;; done++) {
        find_posteriors(s, s.interleaved, s.natural);
        update_beliefs(s, s.interleaved, s.natural, done);
        find_posteriors(s, s.natural, s.interleaved);
        if (done == s.iterations || (s.early_stop && sure(s))) {
            write_bits(s, bits);
            return done;
        }
        update_beliefs(s, s.natural, s.interleaved, done);
    }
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
    for (int i = 0; i < count; i++, llrs += s.coded_bits, bits += s.info_bits) {
        s.receive(llrs);
        iterations += HWY_DYNAMIC_DISPATCH(decode_ctc_word)(s, bits);
    }
    s.iterations_used = count > 0 ? static_cast<float>(iterations) / count : 0;
}

} // namespace gr::sbfcast::dsp
#endif
