// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/signalling.h"

#include "fec/bits.h"

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// Where in the m-sequence these start.
constexpr int kSyncBits = 2000;
constexpr int kShapeBits = 2500;
constexpr int kBeamBits = 10000;

/// After the shared control block, the header has two bytes for what only OFDM needs. Each is a
/// row of the Hadamard matrix: at -5 dB, where the control block fails, one in 1e7 is misread.
/// Under version 2 of the header each has a ninth bit, which inverts it: a Reed-Muller code.
constexpr int kWordBits = 256;
constexpr int kHeaderElements = kHeaderSymbols * kPreambleWidth;
constexpr int kShapeSymbols = kHeaderElements - kControlSymbols;
static_assert(kShapeSymbols >= kWordBits);

/// By the two ninth bits.
constexpr std::array<int, 4> kPeriods = {32, 64, 128, 16};

constexpr int kLargestNorm = (1 << kNormBits) - 1;

/// The element of the header's symbol i, counted along each row in turn.
int header_place(int i)
{
    static const int step = golden_step(kHeaderElements);
    return i * step % kHeaderElements;
}

void write_word(int byte, bool inverted, uint8_t* bits)
{
    for (int i = 0; i < kWordBits; i++)
        bits[i] = __builtin_parity(byte & i) ^ inverted;
}

/// The likeliest byte, by the fast Hadamard transform. LLRs are positive for 1, so the best
/// match is the most negative, or for an inverted word the most positive.
std::pair<int, bool> read_word(float* llrs, bool may_be_inverted)
{
    for (int half = 1; half < kWordBits; half *= 2)
        for (int first = 0; first < kWordBits; first += 2 * half)
            for (int i = first; i < first + half; i++) {
                const float sum = llrs[i] + llrs[i + half];
                llrs[i + half] = llrs[i] - llrs[i + half];
                llrs[i] = sum;
            }
    const auto [lowest, highest] = std::minmax_element(llrs, llrs + kWordBits);
    const bool inverted = may_be_inverted && *highest > -*lowest;
    return {(inverted ? highest : lowest) - llrs, inverted};
}

void write_shape(const Description& frame, cf* symbols)
{
    const int doublings = std::ilogb(frame.numerology.fft_size / kSmallestFft);
    const int period =
        std::find(kPeriods.begin(), kPeriods.end(), frame.numerology.period) - kPeriods.begin();
    uint8_t bits[2 * kShapeSymbols] = {};
    write_word(kMostBands * doublings + frame.header.law.bands - 1, period / 2, bits);
    write_word(frame.numerology.prefix / 2, period % 2, bits + kWordBits);
    scramble(bits, 2 * kShapeSymbols, kShapeBits);
    map_bits(bits, kQpsk, kShapeSymbols, symbols);
}

void read_shape(float* llrs, Description& frame)
{
    scramble(llrs, 2 * kShapeSymbols, kShapeBits);
    const bool has_period = frame.header.version() > 1;
    const auto [first, high] = read_word(llrs, has_period);
    const auto [second, low] = read_word(llrs + kWordBits, has_period);
    frame.header.law.bands = first % kMostBands + 1;
    frame.numerology.fft_size = kSmallestFft << first / kMostBands;
    frame.numerology.prefix = 2 * second;
    frame.numerology.period = kPeriods[2 * high + low];
}

int norms_in_block(const Norms& norms, int block)
{
    return std::min<int>(kNormsPerBlock, norms.size() - block * kNormsPerBlock);
}

} // namespace

const Row& sync_symbol()
{
    static const Row row = [] {
        Row values;
        map_bits(pn(kSyncBits), kQpsk, kPreambleWidth, values.data());
        return values;
    }();
    return row;
}

void write_sync(Preamble& preamble)
{
    for (int t = 0; t < kSyncSymbols; t++)
        for (int u = 0; u < kPreambleWidth; u++)
            preamble[t][u] = kSyncSigns[t] * sync_symbol()[u];
}

cf preamble_beam(int u, int k, int rank)
{
    // Rows of the DFT matrix, turned anew each time round: any r chunks in turn are orthogonal.
    const int chunk = u / kChunk;
    const uint8_t* bits = pn(kBeamBits + 2 * (chunk / rank * rank + k));
    return cf(phasor(double(k * chunk) / rank + bits[0] / 2.0 + bits[1] / 4.0));
}

Norms norms_of(const Design& design)
{
    Norms norms;
    for (int band = 0; band < design.law.bands; band++) {
        const auto eigenvalues = design.law_of(band).eigenvalues;
        const float largest = *std::max_element(eigenvalues.begin(), eigenvalues.end());
        for (int k = 0; k < design.law.rank; k++)
            norms.push_back(std::lround(kLargestNorm * std::sqrt(eigenvalues[k] / largest)));
    }
    return norms;
}

Law with_norms(Law law, const Norms& norms, int band)
{
    for (int k = 0; k < law.rank; k++) {
        // 0 stands for anything under half a step, and must not become a divisor.
        const float size = std::max<float>(norms[band * law.rank + k], 0.25f);
        law.eigenvalues[k] = size * size;
    }
    return law;
}

void Signalling::write_preamble(const Description& frame, Preamble& preamble)
{
    write_sync(preamble);
    cf symbols[kHeaderElements];
    d_control.encode(frame.header, symbols);
    write_shape(frame, symbols + kControlSymbols);
    for (int i = 0; i < kHeaderElements; i++) {
        const int place = header_place(i);
        preamble[kSyncSymbols + place / kPreambleWidth][place % kPreambleWidth] = symbols[i];
    }
}

std::optional<Description> Signalling::read_header(const Row* rows)
{
    float llrs[2 * kHeaderElements];
    for (int i = 0; i < kHeaderElements; i++) {
        const int place = header_place(i);
        const cf matched = rows[place / kPreambleWidth][place % kPreambleWidth];
        llrs[2 * i] = matched.real();
        llrs[2 * i + 1] = matched.imag();
    }
    const auto header = d_control.decode_header(llrs);
    if (!header)
        return std::nullopt;
    Description frame{*header, kStandard};
    read_shape(llrs + kControlBits, frame);
    return frame.plausible() ? std::optional(frame) : std::nullopt;
}

void Signalling::write_norms(const Description& frame, const Norms& norms, cf* symbols)
{
    for (int block = 0; block < frame.norm_blocks(); block++) {
        uint8_t bits[8 * kControlBytes] = {};
        const uint8_t* own = &norms[block * kNormsPerBlock];
        for (int i = 0; i < kNormBits * norms_in_block(norms, block); i++)
            bits[i] = own[i / kNormBits] >> (kNormBits - 1 - i % kNormBits) & 1;
        ControlBlock bytes;
        pack(bits, kControlBytes, bytes.data());
        d_control.encode(bytes, symbols + block * kControlSymbols);
    }
}

void Signalling::read_norms(const Description& frame, float* llrs, Norms& norms)
{
    for (int block = 0; block < frame.norm_blocks(); block++) {
        const auto bytes = d_control.decode(llrs + block * kControlBits);
        if (!bytes)
            continue;
        uint8_t bits[8 * kControlBytes];
        unpack(bytes->data(), kControlBytes, bits);
        uint8_t* own = &norms[block * kNormsPerBlock];
        std::fill_n(own, norms_in_block(norms, block), 0);
        for (int i = 0; i < kNormBits * norms_in_block(norms, block); i++)
            own[i / kNormBits] = 2 * own[i / kNormBits] + bits[i];
    }
}

} // namespace gr::sbfcast::dsp::ofdm
