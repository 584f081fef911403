// SPDX-License-Identifier: GPL-3.0-or-later
// Layered min-sum decoding. A row of the graph is a layer, whose Z checks lie across the lanes.
//
// Each bit has a belief L, and each edge keeps the message R that its check last sent. A layer does
//
//     Q = L - R,    R = (product of the other signs of Q) f(least of the other |Q|),    L = Q + R
//
// In here a positive value means 0. A column of beliefs is stored twice over, so a load at an
// offset rotates it. A layer stores its columns back as it saw them, rotated, and the next layer
// loads them at the difference of the two shifts.
#include "fec/ldpc.h"
#include "fec/llrs.h"

#include <hwy/aligned_allocator.h>

#include <numeric>
#include <stdexcept>

#ifndef SBFCAST_LDPC_STATE
#define SBFCAST_LDPC_STATE
namespace gr::sbfcast::dsp {
namespace ldpc {

/// The widest vector, in bytes.
constexpr int kLanes = 64;
/// The room for a column of messages, and for one of beliefs.
constexpr int kPitch = 384, kRingPitch = 2 * kPitch + kLanes;
/// Of graph 1, which is the larger.
constexpr int kMostRings = 26, kMostEdges = 274, kMostColumns = 68;

/// Where an edge loads its beliefs, and where it stores them.
struct Access {
    int from, to;
};

struct Layer {
    std::vector<Access> edges;
    /// Where its own column of parity is in the word; 0 in the core, which has none.
    int parity;
};

} // namespace ldpc

struct LdpcDecoder::State {
    /// Lays out the layers for `graph`.
    void plan();

    int iterations;
    bool early_stop;
    ldpc::Graph graph;
    std::vector<ldpc::Layer> layers;
    /// How far each column is rotated between iterations.
    int rotations[ldpc::kMostRings];

    alignas(ldpc::kLanes) int8_t beliefs[ldpc::kMostRings * ldpc::kRingPitch];
    alignas(ldpc::kLanes) int8_t messages[ldpc::kMostEdges * ldpc::kPitch];
    /// The channel's LLRs: in the order of the air, of the circular buffer, and of the word.
    std::vector<int8_t> received, sent, word;
    /// Working space of scale_for().
    std::vector<float> sample;
    std::vector<int16_t> ranks;
};

} // namespace gr::sbfcast::dsp
#endif

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/ldpc_decoder.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace ldpc;
using State = LdpcDecoder::State;
using Bytes = hn::CappedTag<int8_t, kLanes>;
using Sizes = hn::RebindToUnsigned<Bytes>;
using Vec = hn::Vec<Bytes>;
using Size = hn::Vec<Sizes>;

// These were tuned for the least loss near the threshold, from QPSK 1/5 to 1024 points at 4/5.
/// The typical_magnitude() of a word of rate R is scaled to kTypical + R kTypicalSlope. That makes
/// one unit of LLR about 5 steps in a word that can just be decoded.
constexpr float kTypical = 3, kTypicalSlope = 17;
/// One message must be able to outvote a bit's own LLR, or a strong wrong one stays wrong in 1 word
/// of 5000. Messages much over a third of a belief's range make saturated beliefs unstable.
constexpr float kMostLlr = 42;
constexpr uint8_t kMostMessage = 47;
/// Exact decoding sends less than the least |Q|, by ln(1 + exp(-d)) for each other |Q| that is d
/// larger. So f takes off an offset, but at most half. Where the second least is known and within
/// kNear, it also takes off a quarter of what is left to kNear.
constexpr uint8_t kOffsetOfLeast = 1, kOffsetOfSecond = 2, kNear = 12;

/// A longer word is scaled by every 7th LLR, which meets each bit of every constellation.
constexpr int kShortWord = 4096, kSampled = 7;

/// |x|, which for -128 fits only an unsigned byte.
HWY_INLINE Size size_of(Vec x) { return hn::BitCast(Sizes(), hn::Abs(x)); }

/// x, negated where `sign` is negative.
HWY_INLINE Vec times_sign(Vec x, Vec sign)
{
    const Vec flip = hn::BroadcastSignBit(sign);
    return hn::Sub(hn::Xor(x, flip), flip);
}

/// f, with the sign of `sign`.
HWY_INLINE Vec message_of(Size size, Size offset, Vec sign)
{
    const Size less = hn::Max(hn::SaturatedSub(size, offset), hn::ShiftRight<1>(size));
    return times_sign(hn::BitCast(Bytes(), hn::Min(less, hn::Set(Sizes(), kMostMessage))), sign);
}

/// It is compiled for each number of edges that a layer can have: 2 to 10, and 19.
template <int kDegree = 19>
void update(State& s, const Layer& layer, int8_t* HWY_RESTRICT messages)
{
    if constexpr (kDegree > 2)
        if (layer.edges.size() < kDegree)
            return update<std::min(kDegree - 1, 10)>(s, layer, messages);
    const Bytes d;
    const Sizes u;
    const ptrdiff_t lanes = hn::Lanes(d), z = s.graph.lifting, last = (z - 1) / lanes * lanes;
    const int8_t* parity = layer.parity ? &s.word[layer.parity] : nullptr;
    int8_t *from[kDegree], *to[kDegree];
    for (int e = 0; e < kDegree; e++) {
        from[e] = s.beliefs + layer.edges[e].from;
        to[e] = s.beliefs + layer.edges[e].to;
    }
    struct Check {
        Size least;
        Vec to_least, to_others;
    } checks[kPitch / hn::MaxLanes(d)];

    // Q takes the place of R.
    for (ptrdiff_t i = 0; i <= last; i += lanes) {
        Vec signs = parity ? hn::LoadU(d, parity + i) : hn::Set(d, INT8_MAX);
        Size least = size_of(signs), second = hn::Set(u, INT8_MAX);
        int8_t* message = messages + i * kDegree;
#pragma GCC unroll 19
        for (int e = 0; e < kDegree; e++, message += lanes) {
            const Vec q = hn::SaturatedSub(hn::LoadU(d, from[e] + i), hn::Load(d, message));
            hn::Store(q, d, message);
            signs = hn::Xor(signs, q);
            second = hn::Min(second, hn::Max(least, size_of(q)));
            least = hn::Min(least, size_of(q));
        }
        const Size near = hn::SaturatedSub(hn::Set(u, kNear), hn::Sub(second, least));
        const Size offset = hn::Add(hn::Set(u, kOffsetOfLeast), hn::ShiftRight<2>(near));
        checks[i / lanes] = {least, message_of(second, hn::Set(u, kOffsetOfSecond), signs),
                             message_of(least, offset, signs)};
    }

    // Downwards, so that what the last vector writes beyond Z is overwritten.
    for (ptrdiff_t i = last; i >= 0; i -= lanes) {
        const Check check = checks[i / lanes];
        int8_t* message = messages + i * kDegree;
#pragma GCC unroll 19
        for (int e = 0; e < kDegree; e++, message += lanes) {
            const Vec q = hn::Load(d, message);
            const auto is_least = hn::RebindMask(d, hn::Eq(size_of(q), check.least));
            const Vec r = times_sign(hn::IfThenElse(is_least, check.to_least, check.to_others), q);
            const Vec belief = hn::SaturatedAdd(q, r);
            // Only what a saturated belief took in may be taken out of it again.
            hn::Store(hn::Sub(belief, q), d, message);
            hn::Store(belief, d, to[e] + i);
            hn::StoreU(belief, d, to[e] + z + i);
        }
    }
}

/// Whether the signs of the beliefs pass the core's checks, which take in every information bit.
bool core_is_satisfied(const State& s)
{
    const Bytes d;
    const int z = s.graph.lifting;
    for (int row = 0; row < kCoreRows; row++) {
        const int8_t* rings[kMostRings];
        int degree = 0;
        for (const auto [column, shift] : s.graph.rows[row]) {
            const int offset = shift - s.rotations[column];
            rings[degree++] = s.beliefs + column * kRingPitch + offset + (offset < 0 ? z : 0);
        }
        for (int i = 0; i < z; i += hn::Lanes(d)) {
            Vec signs = hn::Zero(d);
            for (int e = 0; e < degree; e++)
                signs = hn::Xor(signs, hn::LoadU(d, rings[e] + i));
            // Some targets hold the count in a lane, which a byte would overflow.
            const auto real = hn::FirstN(d, std::min(z - i, kLanes));
            if (!hn::AllFalse(d, hn::And(hn::Lt(signs, hn::Zero(d)), real)))
                return false;
        }
    }
    return true;
}

template <class D>
HWY_INLINE void quantise(D d, const float* llrs, float scale, int8_t* out)
{
    auto x = hn::Mul(hn::LoadU(d, llrs), hn::Set(d, -scale));
    x = hn::IfThenElseZero(hn::Eq(x, x), x);
    x = hn::Min(hn::Max(x, hn::Set(d, -kMostLlr)), hn::Set(d, kMostLlr));
    // Truncation is the same on every target; the rounding of ties is not.
    x = hn::Add(x, hn::CopySign(hn::Set(d, 0.5f), x));
    const hn::Rebind<int8_t, D> bytes;
    hn::StoreU(hn::DemoteTo(bytes, hn::ConvertTo(hn::RebindToSigned<D>(), x)), bytes, out);
}

/// With a constant width, the compiler can use shuffles.
template <int kWidth>
void deinterleave(const LdpcShape& shape, const int8_t* HWY_RESTRICT in, int8_t* HWY_RESTRICT out)
{
    if constexpr (kWidth > 1)
        if (shape.bits_per_symbol != kWidth)
            return deinterleave < kWidth == 2 ? 1 : kWidth - 2 > (shape, in, out);
    const int symbols = shape.coded_bits / kWidth;
#pragma GCC ivdep
    for (int i = 0; i < symbols; i++)
        for (int run = 0; run < kWidth; run++)
            out[run * symbols + i] = in[i * kWidth + run % 2 * (kWidth / 2) + run / 2];
}

float scale_for(State& s, const LdpcShape& shape, const float* llrs)
{
    const int stride = shape.coded_bits > kShortWord ? kSampled : 1;
    const int count = shape.coded_bits / stride;
    s.sample.resize(count);
    s.ranks.resize(count + kRankPadding);
    for (int i = 0; i < count; i++)
        s.sample[i] = llrs[i * stride];
    return (kTypical + kTypicalSlope * shape.info_bits / shape.coded_bits) /
           dsp::typical_magnitude(s.sample.data(), count, shape.info_bits / stride, s.ranks.data());
}

/// Rounds the LLRs, and undoes the rate matching.
void receive(State& s, const LdpcShape& shape, const float* llrs)
{
    const int count = shape.coded_bits, z = shape.lifting;
    const float scale = scale_for(s, shape, llrs);
    const hn::CappedTag<float, 16> floats;
    int8_t* received = s.received.data();
    int i = 0;
    for (const int lanes = hn::Lanes(floats); i + lanes <= count; i += lanes)
        quantise(floats, llrs + i, scale, received + i);
    for (; i < count; i++)
        quantise(hn::CappedTag<float, 1>(), llrs + i, scale, received + i);
    deinterleave<10>(shape, received, s.sent.data());

    s.word.assign(s.graph.columns() * z + kLanes, 0);
    std::fill(&s.word[shape.info_bits], &s.word[s.graph.info_columns * z], INT8_MAX);
    s.graph.for_each_run(shape, [&](int to, int from, int size) HWY_ATTR {
        int8_t* HWY_RESTRICT sums = s.word.data() + to;
        const int8_t* HWY_RESTRICT added = s.sent.data() + from;
        for (int k = 0; k < size; k++)
            sums[k] = std::clamp<int16_t>(sums[k] + added[k], -INT8_MAX, INT8_MAX);
    });
}

} // namespace

int decode_ldpc(State& s, const LdpcShape& shape, const float* llrs, uint8_t* HWY_RESTRICT bits)
{
    receive(s, shape, llrs);
    const int z = shape.lifting, lanes = hn::Lanes(Bytes());
    for (int column = 0; column < s.graph.info_columns + kCoreRows; column++) {
        const int8_t* own = &s.word[column * z];
        int8_t* ring = s.beliefs + column * kRingPitch;
        std::copy_n(ring, z, std::rotate_copy(own, own + s.rotations[column], own + z, ring));
    }

    int iteration = 0;
    do {
        int8_t* messages = s.messages;
        for (const Layer& layer : s.layers) {
            const int size = layer.edges.size() * ((z + lanes - 1) / lanes * lanes);
            if (!iteration)
                std::fill_n(messages, size, 0);
            update(s, layer, messages);
            messages += size;
        }
    } while (++iteration < s.iterations && !(s.early_stop && core_is_satisfied(s)));

    for (int column = 0; column * z < shape.info_bits; column++) {
        const int8_t* ring = s.beliefs + column * kRingPitch + z - s.rotations[column];
        for (int i = 0, count = std::min(z, shape.info_bits - column * z); i < count; i++)
            bits[column * z + i] = ring[i] < 0;
    }
    return iteration;
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
using namespace ldpc;

void LdpcDecoder::State::plan()
{
    // A check says nothing while two of its bits are unknown. So the layers with the fewest
    // punctured columns go first, and of those the shortest.
    std::vector<int> order(graph.rows.size());
    std::iota(order.begin(), order.end(), 0);
    const auto cost = [&](int row) {
        const auto& edges = graph.rows[row];
        return std::pair((edges[0].column < kPunctured) + (edges[1].column < kPunctured),
                         edges.size());
    };
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return cost(a) < cost(b); });

    const int z = graph.lifting;
    for (const int row : order)
        for (const Edge& edge : graph.rows[row])
            rotations[edge.column] = edge.shift;
    layers.clear();
    for (const int row : order) {
        layers.push_back({{}, row < kCoreRows ? 0 : (graph.info_columns + row) * z});
        for (const auto [column, shift] : graph.rows[row]) {
            const int ring = column * kRingPitch;
            layers.back().edges.push_back({ring + (shift - rotations[column] + z) % z, ring});
            rotations[column] = shift;
        }
    }
}

LdpcDecoder::LdpcDecoder(int iterations, bool early_stop) : d_state(std::make_unique<State>())
{
    if (iterations < 1 || iterations > 1000)
        throw std::invalid_argument("iterations must be from 1 to 1000");
    d_state->iterations = iterations;
    d_state->early_stop = early_stop;
}

LdpcDecoder::~LdpcDecoder() = default;

HWY_EXPORT(decode_ldpc);
int LdpcDecoder::decode(const LdpcShape& shape, const float* llrs, uint8_t* bits)
{
    State& s = *d_state;
    if (s.graph.set(shape))
        s.plan();
    s.received.resize(shape.coded_bits);
    s.sent.resize(shape.coded_bits);
    return HWY_DYNAMIC_DISPATCH(decode_ldpc)(s, shape, llrs, bits);
}

} // namespace gr::sbfcast::dsp
#endif
