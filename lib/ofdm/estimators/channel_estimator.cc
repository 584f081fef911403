// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/channel_estimator.h"

#include "ofdm/kernels.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// In standard deviations of evidence: a term is kept above one, and real above the other.
constexpr double kKept = 1;
constexpr double kReal = 3;

/// The terms may use up this share of the pilots. The rest measure the noise.
constexpr double kMostShare = 0.8;
/// This bounds the time that a fit takes, beyond the terms that a long prefix needs.
constexpr int kMostTerms = 35;

/// A cell cannot measure a term if the earlier ones leave less than this share of its energy.
constexpr float kLeastPivot = 1e-2f;

/// Turns the lower triangle of a Gram matrix into its Cholesky factor L, for the first `terms`
/// columns. Row terms + i then holds, for each term, the projection of the measurements' part i on
/// what that term adds to those before it. A term that adds nothing gets a column of zeros.
/// The rows before `first` have been through this already.
void factorise(float* gram, int terms, int first)
{
    const int size = terms + 2;
    for (int j = 0; j < terms; j++) {
        float* row = gram + j * size;
        if (j >= first) {
            float pivot = row[j];
            for (int k = 0; k < j; k++)
                pivot -= row[k] * row[k];
            row[j] = pivot > kLeastPivot * row[j] && std::isnormal(pivot) ? std::sqrt(pivot) : 0;
        }
        const float inverse = row[j] > 0 ? 1 / row[j] : 0;
        for (int i = std::max(j + 1, first); i < size; i++) {
            float* other = gram + i * size;
            float sum = other[j];
            for (int k = 0; k < j; k++)
                sum -= other[k] * row[k];
            other[j] = sum * inverse;
        }
    }
}

cf projection(const float* factor, int terms, int term)
{
    const int size = terms + 2;
    return {factor[terms * size + term], factor[(terms + 1) * size + term]};
}

size_t most_terms(const PilotPlan& plan)
{
    return std::min<size_t>(kMostShare * plan.size() / plan.cells().size(),
                            kMostTerms + plan.degrees_to_try());
}

void take_room(std::vector<float>& buffer, size_t size)
{
    if (buffer.capacity() < size)
        buffer.assign(size, 0);
}

} // namespace

void ChannelEstimator::fit(const PilotPlan& plan, const cf* measured, const float* weights,
                           Model model, float spent)
{
    // Few frames need every term, and the first that does should find its memory there.
    const size_t most_rows = most_terms(plan) + 2;
    take_room(d_rows, most_rows * (plan.size() + kGramOverrun));
    take_room(d_factors, plan.cells().size() * most_rows * most_rows);
    d_model = model;
    d_spent = spent;
    d_weights.assign(weights, weights + plan.size());
    d_weights.resize(plan.size() + kGramOverrun);
    d_total_weight = std::reduce(d_weights.begin(), d_weights.end());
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
    grow(plan);
    do
        measure(plan);
    while (grow(plan));
    // Many high degrees together can make the fit swing wildly between the pilots, even if each
    // adds almost nothing at them. So those that were tried in vain must go.
    if (const auto terms = useful_terms();
        plan.degrees_to_try() > 1 && terms.size() < d_terms.size()) {
        d_terms = terms;
        measure(plan);
    }
    solve(plan);
}

void ChannelEstimator::smooth(const PilotPlan& plan, const cf* values)
{
    d_delays.remove(values, d_aligned.data());
    load_values();
    const int terms = d_terms.size();
    float* factor = d_factors.data();
    for (const auto [first, count] : plan.cells()) {
        gram(&d_rows[first], d_stride, terms, terms + 2, &d_weights[first], count, factor);
        factorise(factor, terms, terms);
        factor += (terms + 2) * (terms + 2);
    }
    solve(plan);
}

void ChannelEstimator::load_values()
{
    float* real = &d_rows[d_terms.size() * d_stride];
    volk_32fc_deinterleave_32f_x2(real, real + d_stride, d_aligned.data(), d_aligned.size());
}

void ChannelEstimator::measure(const PilotPlan& plan)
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
    load_values();

    d_factors.resize(plan.cells().size() * size * size);
    float* factor = d_factors.data();
    double energy = 0;
    for (const auto [first, count] : plan.cells()) {
        gram(&d_rows[first], d_stride, 0, size, &d_weights[first], count, factor);
        energy += factor[terms * size + terms] + factor[size * size - 1];
        factorise(factor, terms, 0);
        for (int i = 0; i < terms; i++) {
            const float diagonal = factor[i * size + i];
            d_terms[i].cells += diagonal > 0;
            d_terms[i].energy += std::norm(projection(factor, terms, i));
            d_terms[i].reach += diagonal * diagonal;
        }
        factor += size * size;
    }

    const int pilots =
        std::count_if(d_weights.begin(), d_weights.end(), [](float w) { return w > 0; });
    double left = energy;
    double freedom = pilots - d_spent;
    for (const Term& term : d_terms) {
        left -= term.energy;
        freedom -= term.cells;
    }
    d_noise = std::max(left / std::max(freedom, 1.0), kLeastNoise * energy / pilots);
}

double ChannelEstimator::evidence(const Term& term) const
{
    // In noise, each cell's energy is exponential with the mean d_noise.
    return term.cells ? (term.energy / d_noise - term.cells) / std::sqrt(term.cells) : 0;
}

double ChannelEstimator::variance(const Term& term) const
{
    // A term that the pilots hardly see is large where there are none. Noise must not make it seem
    // strong, so it is judged as if they saw half of it.
    const double reach = std::max(term.reach, d_total_weight / 2);
    return term.cells ? std::max(term.energy - term.cells * d_noise, 0.0) / reach : 0;
}

std::vector<ChannelEstimator::Term> ChannelEstimator::useful_terms() const
{
    std::vector<Term> terms;
    for (const Term& term : d_terms)
        if (term.is_constant() || d_model == Model::unbiased || evidence(term) > kKept)
            terms.push_back(term);
    // Strong terms go first, or the weak would take the part of them that they resemble.
    std::stable_sort(terms.begin(), terms.end(),
                     [&](const Term& a, const Term& b) { return variance(a) > variance(b); });
    return terms;
}

bool ChannelEstimator::grow(const PilotPlan& plan)
{
    std::vector<Term> terms = useful_terms();
    const size_t kept = terms.size();
    const size_t most = most_terms(plan);
    const bool is_still = d_model == Model::still;
    const int most_across =
        is_still ? std::min(plan.degrees_needed(), PilotPlan::kAcross) : PilotPlan::kAcross;
    const auto offer = [&](int across, int along) {
        const int most_along = d_model == Model::moving ? PilotPlan::kAlong : 1;
        if (across >= most_across || along >= most_along || terms.size() >= most ||
            std::exchange(d_tried[across][along], true))
            return;
        terms.push_back({across, along});
    };
    // Paths that lie far apart may show in any of their degrees, and in none of the first.
    const int at_once =
        std::max(plan.span() ? plan.degrees_needed() : 1, is_still ? 1 : plan.degrees_to_try());
    for (int across = 1; across < at_once; across++)
        offer(across, 0);
    for (size_t i = 0; i < kept; i++) {
        const Term term = terms[i];
        if (!term.is_constant() && evidence(term) < kReal)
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

void ChannelEstimator::solve(const PilotPlan& plan)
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
            const float gain = d_model == Model::unbiased ? 1 : signal / (signal + d_noise);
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
    d_error = (parameters + d_spent) / plan.size();
    d_delays.restore(d_expected.data());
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
