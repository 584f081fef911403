// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/format.h"

#include "fec/bits.h"

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// A full body has this many FFT samples for each symbol of a period, at any FFT size. So it always
/// has 3328 pilots, and with the standard sizes takes 3.7 ms of air at 20 MS/s.
constexpr int kFullBodyOverPeriod = 1 << 11;
/// Sparse pilots make no body longer than this many FFT samples.
constexpr int kLongestSparseBody = 1 << 17;
/// The header has 8 bits for half the prefix.
constexpr int kLongestPrefix = 510;
/// Above the 199,680 data elements of the longest full frame, whose rank is 64.
constexpr int kMostDataElements = 1 << 18;

/// With 256 points, every subcarrier meets every column of F at least once.
int least_periods(const Description& frame)
{
    return divide_up(128 * std::max(frame.header.law.rank, 4), frame.numerology.fft_size);
}

int period_elements(const Description& frame)
{
    return frame.numerology.period_data() * frame.numerology.subcarriers();
}

/// Whether the pilots are so sparse that meeting every column of F would take too long a body.
bool is_too_sparse(const Description& frame)
{
    const auto [fft_size, prefix, period] = frame.numerology;
    return period > kStandard.period &&
           least_periods(frame) * period * fft_size > kLongestSparseBody;
}

int norm_elements(const Description& frame) { return frame.norm_blocks() * kControlSymbols; }

int data_elements(const Header& header)
{
    return divide_up(header.coded_bits(), header.bits_per_symbol());
}

} // namespace

std::string Numerology::fault() const
{
    if (fft_size < kSmallestFft || fft_size > kLargestFft || (fft_size & (fft_size - 1)))
        return "fft_size must be 128, 256, 512 or 1024, not " + std::to_string(fft_size);
    const int longest = std::min(fft_size / 2, kLongestPrefix);
    if (prefix < kRamp || prefix > longest || prefix % 2)
        return "prefix must be an even number of samples from " + std::to_string(kRamp) + " to " +
               std::to_string(longest) + ", not " + std::to_string(prefix);
    if (period < kShortestPeriod || period > kLongestPeriod || (period & (period - 1)))
        return "pilot_period must be 16, 32, 64 or 128 symbols, not " + std::to_string(period);
    return "";
}

int Numerology::band(int u, int bands) const
{
    return std::min((bin(u) + subcarriers() / 2) * bands / subcarriers(), bands - 1);
}

Description Description::full(const Header& header, const Numerology& asked)
{
    Description frame{header, asked};
    while (is_too_sparse(frame))
        frame.numerology.period /= 2;
    return frame;
}

Description Description::fitted(const Header& header, const Numerology& asked)
{
    Description frame = full(header, asked);
    if (frame.numerology.period != kStandard.period)
        frame.header.least_version = 2;
    if (frame.header.version() == 1)
        return frame;

    const auto halve_while = [&](int Numerology::*size, int least, auto is_better) {
        for (Description next = frame; frame.numerology.*size > least; frame = next) {
            next.numerology.*size /= 2;
            if (!next.plausible() || !is_better(next.length(), frame.length()))
                return;
        }
    };
    halve_while(&Numerology::period, kShortestPeriod, std::less_equal());
    halve_while(&Numerology::fft_size, kStandard.fft_size, std::less());
    return frame;
}

int Description::norm_blocks() const
{
    const Law& law = header.law;
    const bool needed = law.draw() == Draw::bingham && law.rank > 1;
    return needed ? divide_up(law.bands * law.rank, kNormsPerBlock) : 0;
}

int Description::capacity() const
{
    const int samples = std::min(kFullBodyOverPeriod, kLongestSparseBody / numerology.period);
    const int usual = std::max(samples / numerology.fft_size, least_periods(*this));
    const int periods = usual + norm_elements(*this) / period_elements(*this);
    return (periods * period_elements(*this) - norm_elements(*this)) * header.bits_per_symbol();
}

int Description::symbols() const
{
    if (header.sounding)
        return 2 * std::max(header.law.rank, 8);
    const int elements = norm_elements(*this) + data_elements(header);
    return numerology.period *
           std::max(divide_up(elements, period_elements(*this)), least_periods(*this));
}

int Description::lead() const
{
    const bool is_long_sounding = header.sounding && !(numerology == kStandard);
    return kPreambleLength + (is_long_sounding ? symbols() * kStandard.length() : 0);
}

bool Description::plausible() const
{
    return numerology.fault().empty() && !is_too_sparse(*this) &&
           data_elements(header) <= kMostDataElements;
}

int golden_step(int n)
{
    int step = divide_up(382 * n, 1000);
    while (std::gcd(step, n) != 1)
        step++;
    return step;
}

cf known_symbol(uint64_t index)
{
    const uint8_t* bits = pn(index);
    return float(M_SQRT1_2) * cf(2 * bits[0] - 1, 2 * bits[1] - 1);
}

} // namespace gr::sbfcast::dsp::ofdm
