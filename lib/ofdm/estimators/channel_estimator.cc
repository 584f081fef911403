// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/channel_estimator.h"

#include "ofdm/kernels.h"

#include <volk/volk.h>

#include <algorithm>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// In standard deviations of evidence: a term is kept above one, and real above the other.
constexpr double kKept = 1;
constexpr double kReal = 3;

/// The terms may use up this share of the pilots. The rest measure the noise.
constexpr double kMostShare = 0.6;
constexpr int kMostTerms = 36;

/// A cell cannot measure a term if the earlier ones leave less than this share of its energy.
constexpr float kLeastPivot = 1e-2f;
/// Single precision cannot show noise much further below the signal than this, which is 50 dB.
constexpr double kLeastNoise = 1e-5;

/// Turns the lower triangle of a Gram matrix into its Cholesky factor L, for the first `terms`
/// columns. Row terms + i then holds, for each term, the projection of the measurements' part i on
/// what that term adds to those before it. A term that adds nothing gets a column of zeros.
void factorise(float* gram, int terms, int size)
{
    for (int j = 0; j < terms; j++) {
        const float* row = gram + j * size;
        float pivot = row[j];
        for (int k = 0; k < j; k++)
            pivot -= row[k] * row[k];
        const bool usable = pivot > kLeastPivot * row[j] && std::isnormal(pivot);
        const float inverse = usable ? 1 / std::sqrt(pivot) : 0;
        gram[j * size + j] = pivot * inverse;
        for (int i = j + 1; i < size; i++) {
            float* other = gram + i * size;
            float sum = other[j];
            for (int k = 0; k < j; k++)
                sum -= other[k] * row[k];
            other[j] = sum * inverse;
        }
    }
}

/// A subcarrier's pilots all have one place in the period, so the phase's walk over time shows as a
/// ripple across the subcarriers. A fit with enough terms would take it for the channel, and hide
/// it from the tracker. The paths lie mostly in the lowest third of the terms that they need.
int degrees_across(const PilotPlan& plan, ChannelEstimator::Model model)
{
    if (model == ChannelEstimator::Model::rough)
        return divide_up(plan.degrees_needed(), 3);
    return model == ChannelEstimator::Model::still ? plan.degrees_needed() : PilotPlan::kAcross;
}

cf projection(const float* factor, int terms, int term)
{
    const int size = terms + 2;
    return {factor[terms * size + term], factor[(terms + 1) * size + term]};
}

} // namespace

void ChannelEstimator::fit(const PilotPlan& plan, const cf* measured, const float* weights,
                           Model model)
{
    d_tried = {};
    if (model == Model::moving) {
        // The last fit's evidence says where to look first.
        for (const Term& term : d_terms)
            d_tried[term.across][term.along] = evidence(term) > kKept;
    } else {
        d_delays.estimate(plan, measured, weights);
        d_terms = {{0, 0}};
        d_tried[0][0] = true;
    }
    d_aligned.resize(plan.size());
    d_delays.remove(measured, d_aligned.data());
    grow(plan, model);
    do
        measure(plan, d_aligned.data(), weights);
    while (grow(plan, model));
    solve(plan, model);
    d_delays.restore(d_expected.data());
}

void ChannelEstimator::measure(const PilotPlan& plan, const cf* measured, const float* weights)
{
    const int terms = d_terms.size();
    const int size = terms + 2;
    d_stride = plan.size() + kGramOverrun;
    d_rows.resize(size * d_stride);
    for (int i = 0; i < terms; i++) {
        Term& term = d_terms[i];
        term = {term.across, term.along};
        volk_32f_x2_multiply_32f(&d_rows[i * d_stride], plan.pilots_across(term.across),
                                 plan.pilots_along(term.along), plan.size());
    }
    volk_32fc_deinterleave_32f_x2(&d_rows[terms * d_stride], &d_rows[(terms + 1) * d_stride],
                                  measured, plan.size());

    d_factors.resize(plan.cells().size() * size * size);
    float* factor = d_factors.data();
    double energy = 0;
    for (const auto [first, count] : plan.cells()) {
        gram(&d_rows[first], d_stride, size, weights + first, count, factor);
        energy += factor[terms * size + terms] + factor[size * size - 1];
        factorise(factor, terms, size);
        for (int i = 0; i < terms; i++) {
            const float diagonal = factor[i * size + i];
            d_terms[i].cells += diagonal > 0;
            d_terms[i].energy += std::norm(projection(factor, terms, i));
            d_terms[i].reach += diagonal * diagonal;
        }
        factor += size * size;
    }

    const int pilots = std::count_if(weights, weights + plan.size(), [](float w) { return w > 0; });
    double left = energy;
    int freedom = pilots;
    for (const Term& term : d_terms) {
        left -= term.energy;
        freedom -= term.cells;
    }
    d_noise = std::max(left / std::max(freedom, 1), kLeastNoise * energy / pilots);
    double weight = 0;
    for (int j = 0; j < plan.size(); j++)
        weight += weights[j];
    d_power = (energy - pilots * d_noise) / weight;
}

double ChannelEstimator::evidence(const Term& term) const
{
    // In noise, each cell's energy is exponential with the mean d_noise.
    return term.cells ? (term.energy / d_noise - term.cells) / std::sqrt(term.cells) : 0;
}

double ChannelEstimator::variance(const Term& term) const
{
    return term.cells ? std::max(term.energy - term.cells * d_noise, 0.0) / term.reach : 0;
}

bool ChannelEstimator::grow(const PilotPlan& plan, Model model)
{
    const auto constant = [](const Term& term) { return term.across + term.along == 0; };
    std::vector<Term> terms;
    for (const Term& term : d_terms)
        if (constant(term) || model == Model::unbiased || evidence(term) > kKept)
            terms.push_back(term);
    // Strong terms go first, or the weak would take the part of them that they resemble.
    std::stable_sort(terms.begin(), terms.end(),
                     [&](const Term& a, const Term& b) { return variance(a) > variance(b); });

    const size_t kept = terms.size();
    const size_t most =
        std::min<size_t>(kMostShare * plan.size() / plan.cells().size(), kMostTerms);
    const int most_across = degrees_across(plan, model);
    const auto offer = [&](int across, int along) {
        const int most_along = model == Model::moving ? PilotPlan::kAlong : 1;
        if (across >= most_across || along >= most_along || terms.size() >= most ||
            std::exchange(d_tried[across][along], true))
            return;
        terms.push_back({across, along});
    };
    for (size_t i = 0; i < kept; i++) {
        const Term term = terms[i];
        if (!constant(term) && evidence(term) < kReal)
            continue;
        offer(term.across + 1, term.along);
        offer(term.across, term.along + 1);
        // A channel that is even about the middle has no odd terms, so the next is tried too.
        if (term.along == 0)
            offer(term.across + 2, 0);
        if (term.across == 0)
            offer(0, term.along + 2);
    }
    if (terms.size() == kept)
        return false;
    d_terms = terms;
    return true;
}

void ChannelEstimator::solve(const PilotPlan& plan, Model model)
{
    const int terms = d_terms.size();
    const int size = terms + 2;
    std::vector<float> variances;
    for (const Term& term : d_terms)
        variances.push_back(variance(term));
    d_coefficients.resize(plan.cells().size() * terms);
    d_expected.assign(plan.size(), 0);
    const float* factor = d_factors.data();
    cf* c = d_coefficients.data();
    double parameters = 0;
    for (const auto [first, count] : plan.cells()) {
        // L^T c = the projections, each times its Wiener gain.
        for (int i = terms - 1; i >= 0; i--) {
            const float diagonal = factor[i * size + i];
            const float signal = variances[i] * diagonal * diagonal;
            const float gain = model == Model::unbiased ? 1 : signal / (signal + d_noise);
            cf sum = gain * projection(factor, terms, i);
            for (int k = i + 1; k < terms; k++)
                sum -= factor[k * size + i] * c[k];
            c[i] = diagonal > 0 ? sum / diagonal : 0;
            parameters += diagonal > 0 ? gain : 0;
            add_scaled(c[i], &d_rows[i * d_stride + first], count, d_expected.data() + first);
        }
        factor += size * size;
        c += terms;
    }
    d_error = parameters / plan.size();
}

int ChannelEstimator::degrees_along() const
{
    int degrees = 1;
    for (const Term& term : d_terms)
        degrees = std::max(degrees, term.along + 1);
    return degrees;
}

void ChannelEstimator::response(const PilotPlan& plan, int u, cf* coefficients) const
{
    const int rank = plan.rank();
    const int terms = d_terms.size();
    std::fill_n(coefficients, degrees_along() * rank, 0);
    for (int i = 0; i < terms; i++) {
        const float value = plan.across(d_terms[i].across)[u] / std::sqrt(float(rank));
        for (int k = 0; k < rank; k++)
            coefficients[d_terms[i].along * rank + k] +=
                value * d_coefficients[plan.cell_of(u, k) * terms + i];
    }
    for (int degree = 0; degree < degrees_along(); degree++)
        for (int k = 0; k < rank; k++)
            coefficients[degree * rank + k] *= d_delays.turns(u)[k];
}

} // namespace gr::sbfcast::dsp::ofdm
