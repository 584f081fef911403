// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/power_profile.h"

#include "front_end/sample_kernels.h"
#include "simd/kernels.h"

#include <numeric>

namespace gr::sbfcast::dsp {
namespace {

constexpr int kCellBlocks = 16;
constexpr int kCell = kCellBlocks * kPowerBlock;

/// A burst holds a block this many interquartile ranges over the upper quartile, and reaches as
/// far as blocks pass the lower limit. In noise these are 4.1 and 1.8 times the mean power. The
/// signal that strays most, 64-QAM on Gaussian weights, raises them to about 6.5 and 2.5.
constexpr float kCoreSpread = 8.5f, kEdgeSpread = 2;
/// For a signal so steady that its quartiles meet.
constexpr float kLeastSpread = 0.2f;
/// The same limits over the level where the power is uneven. A random beam's power is at worst
/// exponential, so it passes the first with a chance of about exp(-15).
constexpr float kUnevenCore = 20, kUnevenEdge = 8;
/// Quartiles are taken from at most this many blocks, which makes their range good to 10%.
constexpr int kQuartileBlocks = 160;

/// The most that one block counts for in placing a step, and the doubt that is left, in blocks.
constexpr float kMostVote = 2;
constexpr int kDoubt = 4;
/// Before it is placed, it may lie this many cells to either side.
constexpr int kDoubtfulCells = 4;

/// The second lowest of the means of a cell's quarters, so a burst may touch two of them.
float cell_level(const float* powers)
{
    constexpr int kQuarter = kCellBlocks / 4;
    float sums[4];
    for (int q = 0; q < 4; q++)
        sums[q] = std::accumulate(powers + q * kQuarter, powers + (q + 1) * kQuarter, 0.f);
    const float lower = std::max(std::min(sums[0], sums[1]), std::min(sums[2], sums[3]));
    const float upper = std::min(std::max(sums[0], sums[1]), std::max(sums[2], sums[3]));
    return std::max(std::min(lower, upper) / kQuarter, kSilence);
}

} // namespace

void PowerProfile::set_limits(int longest_burst, float least_step)
{
    d_reach = std::max(4, longest_burst / kCell);
    d_least_step = least_step;
}

void PowerProfile::measure(const cf* samples, int count, cf offset, int uneven)
{
    d_samples = samples;
    d_offset = offset;
    d_count = count;
    d_powers.reserve(kFrameRoom / kPowerBlock);
    d_powers.resize(count / kPowerBlock);
    d_uneven_blocks = std::min<int>((uneven + kPowerBlock - 1) / kPowerBlock, d_powers.size());
    block_powers(samples, d_powers.size(), offset, d_powers.data());
    d_cells.resize(count / kCell);
    for (size_t c = 0; c < d_cells.size(); c++)
        d_cells[c] = cell_level(&d_powers[c * kCellBlocks]);
    follow_level();
}

/// Near an end the window stays whole and stops moving, so that a burst there is still a minority.
void PowerProfile::follow_level()
{
    const int cells = d_cells.size(), width = std::min(2 * d_reach + 1, cells);
    std::vector<float>& window = d_scratch;
    window.assign(d_cells.begin(), d_cells.begin() + width);
    std::sort(window.begin(), window.end());
    d_levels.resize(cells);
    for (int c = 0; c < cells; c++) {
        if (c > d_reach && c + d_reach < cells) {
            // The entering value takes the leaving one's place, and moves to its own.
            const float leaving = d_cells[c - d_reach - 1], entering = d_cells[c + d_reach];
            int at = 0;
            for (const float value : window)
                at += value < leaving;
            for (; at > 0 && window[at - 1] > entering; at--)
                window[at] = window[at - 1];
            for (; at + 1 < width && window[at + 1] < entering; at++)
                window[at] = window[at + 1];
            window[at] = entering;
        }
        d_levels[c] = window[width / 2];
    }
}

void PowerProfile::find_bursts(std::vector<Span>& bursts)
{
    bursts.clear();
    const int blocks = d_powers.size(), cells = d_levels.size();
    if (!cells)
        return;
    const int steady_cell = std::min(d_uneven_blocks / kCellBlocks + d_reach / 2, cells - 1);
    d_ratios.reserve(kFrameRoom / kPowerBlock);
    d_ratios.resize(blocks);
    for (int c = 0; c < cells; c++) {
        // Beside a step the higher level counts, and so it does where weak beams lower the median.
        const int next =
            c * kCellBlocks < d_uneven_blocks ? steady_cell : std::min(c + 1, cells - 1);
        const float inverse =
            1 / std::max({d_levels[std::max(c - 1, 0)], d_levels[c], d_levels[next]});
        const int end = c + 1 < cells ? (c + 1) * kCellBlocks : blocks;
        for (int b = c * kCellBlocks; b < end; b++)
            d_ratios[b] = d_powers[b] * inverse;
    }

    d_scratch.clear();
    const int stride = (blocks - d_uneven_blocks) / kQuartileBlocks + 1;
    for (int b = d_uneven_blocks; b < blocks; b += stride)
        d_scratch.push_back(d_ratios[b]);
    float core = kUnevenCore, edge = kUnevenEdge;
    if (d_scratch.size() >= kCellBlocks) {
        const float upper = quantile(d_scratch.data(), d_scratch.size(), 0.75f);
        const float lower = quantile(d_scratch.data(), d_scratch.size(), 0.25f);
        const float spread = std::max(upper - lower, kLeastSpread);
        core = std::min(core, upper + kCoreSpread * spread);
        edge = std::min(edge, upper + kEdgeSpread * spread);
    }

    const auto raised = [&](int b) {
        return b < blocks && d_ratios[b] > (b < d_uneven_blocks ? kUnevenEdge : edge);
    };
    for (int b = 0; b < blocks; b++) {
        if (!(d_ratios[b] > (b < d_uneven_blocks ? kUnevenCore : core)))
            continue;
        int first = b;
        while (first > 0 && raised(first - 1))
            first--;
        // One block of a weak burst may dip by chance.
        while (raised(b + 1) || (raised(b + 2) && raised(b + 3)))
            b++;
        const int end = b + 1 < blocks ? (b + 1) * kPowerBlock : d_count;
        if (!bursts.empty() && (first - 1) * kPowerBlock <= bursts.back().end)
            bursts.back().end = end;
        else
            bursts.push_back({first * kPowerBlock, end});
    }
}

float PowerProfile::mean_power(const std::vector<Span>& bursts) const
{
    double sum = 0;
    int first = 0;
    for (const Span& burst : bursts) {
        sum = std::accumulate(d_powers.data() + first, d_powers.data() + burst.start / kPowerBlock,
                              sum);
        first = burst.end / kPowerBlock;
    }
    return std::accumulate(d_powers.begin() + first, d_powers.end(), sum) * kPowerBlock / d_count;
}

/// At a level L, a power p costs ln L + p / L, by the exponential and the Gamma law alike. The
/// likeliest block is found first, and then the likeliest sample near it.
int PowerProfile::locate(int cell, float before, float after) const
{
    const float log_ratio = std::log(before) - std::log(after);
    const auto likeliest = [&](int first, int end, float most, auto power_at) {
        double cost = 0;
        double least = 0;
        int best = first;
        for (int i = first; i < end; i++) {
            const double excess = log_ratio + double(power_at(i)) * (1.0 / before - 1.0 / after);
            cost += std::clamp<double>(excess, -most, most);
            if (cost < least) {
                least = cost;
                best = i + 1;
            }
        }
        return best;
    };
    // Whatever the levels are, no block may outvote more than a few: it could be a burst.
    const int block = likeliest(std::max(cell - d_reach / 2, 0) * kCellBlocks,
                                std::min<int>((cell + d_reach / 2) * kCellBlocks, d_powers.size()),
                                kMostVote, [&](int b) { return d_powers[b]; });
    return likeliest(std::max(block - kDoubt, 0) * kPowerBlock,
                     std::min((block + kDoubt) * kPowerBlock, d_count), HUGE_VALF,
                     [&](int i) { return std::norm(d_samples[i] - d_offset); });
}

void PowerProfile::find_steps(std::vector<LevelStep>& steps) const
{
    steps.clear();
    const int cells = d_levels.size(), half = d_reach / 2;
    const auto apart = [&](float a, float b) {
        return a > d_least_step * b || b > d_least_step * a;
    };
    for (int c = std::max(d_uneven_blocks / kCellBlocks + 1, half); c + half < cells; c++) {
        if (!apart(d_levels[c - 2], d_levels[c + 1]))
            continue;
        // The running median is still drawn towards the other side here, so each side has its own.
        const auto level = [&](int first, int end) {
            return median({&d_cells[std::max(first, 0)], d_cells.data() + std::min(end, cells)});
        };
        const float before = level(c - d_reach - kDoubtfulCells, c + kDoubtfulCells + 1);
        const float after = level(c - kDoubtfulCells, c + d_reach + kDoubtfulCells + 1);
        const int position = locate(c, before, after);
        if (position > (steps.empty() ? 0 : steps.back().position))
            steps.push_back({position, after / before});
        c += half + 1;
    }
}

} // namespace gr::sbfcast::dsp
