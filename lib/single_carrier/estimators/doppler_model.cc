// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/doppler_model.h"

#include "simd/kernels.h"

#include <volk/volk.h>

#include <algorithm>
#include <utility>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// The period is the frame and this many symbols: two cycles at a Doppler of 2e-4, in which g can
/// come round from its last value to its first without leaving its band.
constexpr int kGap = 10000;
/// A factor of this size takes about as long as the longest frame lasts at the default rate.
constexpr int kMostUnknowns = 768;
/// The band is chosen under one s for all widths: that of a band this share of the widest.
constexpr int kUsualShare = 2;
/// In symbols, as the normal matrices are. It stays far above their rounding.
constexpr double kLeastRidge = 1.0 / 64;
/// An SNR of -20 dB, for probes that show no power beyond their noise.
constexpr float kLeastSnr = 0.01f;

/// Steps are measured in those that would suit known data. The pilots alone would take this many.
constexpr double kLongestStep = double(kPeriodLength) / (kPeriodLength - kPeriodData);
/// Unknown data tells about a fifth as much as known data, at the SNRs where the codes give out.
constexpr double kUsualStep = 5;

/// The sum of a conj(b).
cf correlate(const cf* a, const cf* b, int count)
{
    cf sum;
    volk_32fc_x2_conjugate_dot_prod_32fc(&sum, a, b, count);
    return sum;
}

} // namespace

void DopplerModel::prepare(const FramePlan& plan)
{
    const int count = plan.size();
    std::vector<int> lengths(count);
    for (int j = 0; j < count; j++)
        lengths[j] = plan.probe(j).length;
    if (plan.rank() == d_rank && plan.symbols() == d_symbols && lengths == d_lengths)
        return;
    d_rank = plan.rank();
    d_symbols = plan.symbols();
    d_lengths = lengths;
    d_period = d_symbols + kGap;
    d_most_lines = std::min(int(2 * kMostDoppler * d_period) + 2, kMostUnknowns / d_rank);
    d_widest.lines = 0;
    d_chosen.lines = 0;
    d_complete.lines = 0;

    d_table.resize((2 * d_most_lines + 1) * count);
    for (int j = 0; j < count; j++) {
        const double turns = plan.probe(j).centre() / d_period;
        const cd turn = phasor(turns);
        cd value = phasor(-d_most_lines * turns);
        for (int row = 0; row <= 2 * d_most_lines; row++) {
            d_table[row * count + j] = value;
            value *= turn;
        }
    }

    // Entry (k, l) for lines d apart is the sum over j of L_j conj(a_jk) a_jl conj(line d).
    d_blocks.resize(d_most_lines * d_rank * d_rank);
    d_scratch.resize(count);
    for (int k = 0; k < d_rank; k++)
        for (int l = 0; l < d_rank; l++) {
            for (int j = 0; j < count; j++)
                d_scratch[j] = float(lengths[j]) * std::conj(plan.beam(j)[k]) * plan.beam(j)[l];
            for (int d = 0; d < d_most_lines; d++)
                d_blocks[(d * d_rank + k) * d_rank + l] =
                    correlate(d_scratch.data(), line(d), count);
        }

    // Under every scheme, the data's a has uncorrelated entries of about unit power.
    std::vector<cd> sums(d_most_lines);
    for (int j = kSegments; j < count; j++) {
        const cd turn = phasor(-(plan.period_start(j) + (kPeriodData - 1) / 2.0) / d_period);
        cd value = kPeriodData;
        for (cd& sum : sums) {
            sum += value;
            value *= turn;
        }
    }
    d_complete_blocks = d_blocks;
    for (int d = 0; d < d_most_lines; d++)
        for (int k = 0; k < d_rank; k++)
            d_complete_blocks[(d * d_rank + k) * d_rank + k] += cf(sums[d]);
}

void DopplerModel::update(Factor& factor, const std::vector<cf>& blocks, int lines,
                          double ridge) const
{
    // The leading rows of a factor serve a narrower band too.
    if (factor.lines >= lines && factor.ridge == ridge)
        return;
    factor.lines = lines;
    factor.ridge = ridge;
    factor.fit.factor_toeplitz(blocks.data(), d_rank, lines, ridge);
}

std::vector<cd> DopplerModel::project(const FramePlan& plan, const cf* means, int first, int lines)
{
    const int count = plan.size();
    std::vector<cd> sides(lines * d_rank);
    for (int k = 0; k < d_rank; k++) {
        for (int j = 0; j < count; j++)
            d_scratch[j] = float(d_lengths[j]) * std::conj(plan.beam(j)[k]) * means[j];
        for (int m = 0; m < lines; m++)
            sides[m * d_rank + k] = correlate(d_scratch.data(), line(first + m), count);
    }
    return sides;
}

double DopplerModel::ridge_for(const FramePlan& plan, const cf* means, float noise, int lines) const
{
    // Every probe counts alike, or the preamble's moment would stand for the whole frame.
    float power = 0;
    int used = 0;
    for (int j = 0; j < plan.size(); j++) {
        if (!d_lengths[j])
            continue;
        power += std::norm(means[j]) - noise / d_lengths[j];
        used++;
    }
    const double snr = std::max(kLeastSnr, power / (std::max(used, 1) * noise));
    // To a power of 2, which is close enough, and lets frames share a factor.
    return std::max(kLeastRidge, std::exp2(std::round(std::log2(lines * d_rank / snr))));
}

double DopplerModel::choose_band(const FramePlan& plan, const cf* means, float noise)
{
    prepare(plan);
    update(d_widest, d_blocks, d_most_lines,
           ridge_for(plan, means, noise, d_most_lines / kUsualShare));
    const auto sides = project(plan, means, -d_most_lines, 2 * d_most_lines);

    // Moving a band leaves its normal matrix as it is, so one factor serves every first line.
    const int size = d_most_lines * d_rank;
    const int count = 8 * divide_up(d_most_lines, 8);
    std::vector<cf> whitened(size * count);
    for (int i = 0; i < size; i++)
        for (int lower = 0; lower < d_most_lines; lower++)
            whitened[i * count + lower] = cf(sides[(d_most_lines - lower) * d_rank + i]);
    d_widest.fit.whiten(whitened.data(), size, count);
    double best = -HUGE_VAL;
    int best_first = 0;
    d_lines = 1;
    for (int first = 1 - d_most_lines; first <= 0; first++) {
        double evidence = 0;
        for (int lines = 1; lines <= d_most_lines; lines++) {
            for (int i = (lines - 1) * d_rank; i < lines * d_rank; i++)
                evidence += d_widest.fit.evidence(i, whitened[i * count - first], noise);
            if (evidence > best) {
                best = evidence;
                best_first = first;
                d_lines = lines;
            }
        }
    }
    d_first = -(d_lines / 2);
    d_ridge = ridge_for(plan, means, noise, d_lines);
    return (best_first - d_first) / d_period;
}

void DopplerModel::fit(const FramePlan& plan, const cf* means)
{
    prepare(plan);
    update(d_chosen, d_blocks, d_lines, d_ridge);
    std::vector<cd> solution = project(plan, means, d_first, d_lines);
    d_chosen.fit.whiten(solution.data(), solution.size());
    d_chosen.fit.solve(solution.data(), solution.size());
    d_from_probes.assign(solution.begin(), solution.end());
    d_coefficients = d_from_probes;
    d_pull.assign(solution.size(), 0);
    d_last_slope.clear();
}

template <class Visit>
void DopplerModel::each_line(double t, Visit visit) const
{
    const cd turn = phasor(t / d_period);
    cd value = phasor(d_first * t / d_period);
    for (int m = 0; m < d_lines; m++) {
        visit(m * d_rank, cf(value));
        value *= turn;
    }
}

void DopplerModel::channel(double t, cf* g) const
{
    std::fill_n(g, d_rank, 0);
    each_line(t, [&](int at, cf value) {
        for (int k = 0; k < d_rank; k++)
            g[k] += d_coefficients[at + k] * value;
    });
}

void DopplerModel::straighten(int start, int count, cf* g, cf* slope) const
{
    // That line meets a parabola at the two points of Gauss's quadrature.
    const float apart = count / std::sqrt(3.f);
    const float early = (count - 1 - apart) / 2;
    channel(start + early, g);
    channel(start + early + apart, slope);
    for (int k = 0; k < d_rank; k++) {
        slope[k] = (slope[k] - g[k]) / apart;
        g[k] -= early * slope[k];
    }
}

void DopplerModel::predict(const FramePlan& plan, cf* expected) const
{
    const int count = plan.size();
    std::vector<cf> weights(d_lines);
    std::vector<cf> entry(count);
    std::fill_n(expected, count, 0);
    for (int k = 0; k < d_rank; k++) {
        for (int m = 0; m < d_lines; m++)
            weights[m] = d_coefficients[m * d_rank + k];
        mix(weights.data(), d_lines, line(d_first), count, count, entry.data());
        for (int j = 0; j < count; j++)
            expected[j] += entry[j] * plan.beam(j)[k];
    }
}

float DopplerModel::variance(double t) const
{
    // An entry of g is v^H c, and c has the covariance noise (L L^H)^-1. So it is |L^-1 v|^2.
    std::vector<cf> v(d_lines * d_rank * d_rank);
    each_line(t, [&](int at, cf value) {
        for (int k = 0; k < d_rank; k++)
            v[(at + k) * d_rank + k] = std::conj(value);
    });
    d_chosen.fit.whiten(v.data(), d_lines * d_rank, d_rank);
    const float sum = correlate(v.data(), v.data(), v.size()).real();
    return sum / d_rank;
}

int DopplerModel::unknowns() const
{
    double sum = 0;
    for (int i = 0; i < d_lines * d_rank; i++)
        sum += d_chosen.fit.measured_share(i);
    return int(std::lround(sum));
}

void DopplerModel::pull(double t, const cf* gradient)
{
    each_line(t, [&](int at, cf value) {
        for (int k = 0; k < d_rank; k++)
            d_pull[at + k] += cd(gradient[k] * std::conj(value));
    });
}

std::vector<cd> DopplerModel::slope_at_probes() const
{
    // b - A c, which is A (c_probes - c).
    std::vector<cd> slope(d_lines * d_rank);
    for (size_t i = 0; i < slope.size(); i++)
        slope[i] = d_from_probes[i] - d_coefficients[i];
    d_chosen.fit.multiply(slope.data(), slope.size());
    return slope;
}

double DopplerModel::step()
{
    update(d_complete, d_complete_blocks, d_lines, d_chosen.ridge);
    const int size = d_lines * d_rank;
    std::vector<cd> slope = slope_at_probes();
    for (int i = 0; i < size; i++)
        slope[i] += std::exchange(d_pull[i], 0);
    d_complete.fit.whiten(slope.data(), size);

    // In these coordinates known data would give the log-likelihood a curvature of 1, so a length
    // of 1 is the step of expectation-maximisation. That is safe, but slow where the data tells
    // little. So later steps take Barzilai and Borwein's length: the inverse of the curvature that
    // the step before met.
    double length = 1;
    if (!d_last_slope.empty()) {
        double along = 0;
        double change = kSilence;
        for (int i = 0; i < size; i++) {
            const cd drop = d_last_slope[i] - slope[i];
            along += d_last_length * (std::conj(d_last_slope[i]) * drop).real();
            change += std::norm(drop);
        }
        length = std::clamp(along / change, 1.0, kLongestStep);
    }
    d_last_slope = slope;
    d_last_length = length;

    double distance = 0;
    for (const cd& part : slope)
        distance += std::norm(kUsualStep * part);
    d_complete.fit.solve(slope.data(), size);
    for (int i = 0; i < size; i++)
        d_coefficients[i] += cf(length * slope[i]);
    return distance / d_symbols;
}

} // namespace gr::sbfcast::dsp::single_carrier
