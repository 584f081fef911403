// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/fading.h"

#include "sim/events.h"

#include <algorithm>
#include <cmath>

namespace gr::sbfcast::dsp {

// With 16 rays the chance of a deep fade is within 4% of Rayleigh's.
constexpr int rays_per_entry = 16;
// A chord across 0.05 rad strays from the arc by 0.05^2 / 8, which is -70 dB.
constexpr double turn_per_knot = 0.05;
constexpr double longest_spacing = 4096;

Fading::Fading(const Matrix& start, const std::vector<user_settings>& users,
               std::vector<chain_settings> chains)
    : d_chains(std::move(chains)), d_at_knot(start), d_at_next_knot(start), d_slope(start)
{
    double doppler = 0, drift = 0;
    for (const auto& user : users)
        doppler = std::max(doppler, 2 * M_PI * user.doppler);
    for (const auto& chain : d_chains)
        drift = std::max(drift, std::abs(chain.drift));
    d_varies = doppler + drift > 0;
    d_spacing = int(d_varies ? std::clamp(turn_per_knot / (doppler + drift), 1.0, longest_spacing)
                             : longest_spacing);

    for (const auto& user : users) {
        Events random(user.seed);
        for (size_t k = 0; k < d_chains.size(); k++) {
            Entry& entry = d_entries.emplace_back();
            entry.doppler = 2 * M_PI * user.doppler;
            for (int ray = 0; entry.doppler > 0 && ray < rays_per_entry; ray++) {
                const double arrival = M_PI * (ray + random.uniform()) / rays_per_entry;
                entry.rays.push_back(
                    {std::polar(1 / std::sqrt(rays_per_entry), 2 * M_PI * random.uniform()),
                     std::polar(1.0, entry.doppler * std::cos(arrival) * d_spacing)});
            }
        }
    }
    restart(start);
}

std::complex<double> Fading::Entry::scatter() const
{
    std::complex<double> sum;
    for (const Ray& ray : rays)
        sum += ray.phasor;
    return rms * sum;
}

void Fading::restart(const Matrix& start)
{
    const size_t antennas = d_chains.size();
    for (size_t row = 0; row < start.size(); row += antennas) {
        double power = 0;
        for (size_t i = row; i < row + antennas; i++)
            power += std::norm(std::complex<double>(start[i]));
        for (size_t i = row; i < row + antennas; i++) {
            d_entries[i].rms = std::sqrt(power / antennas);
            d_entries[i].excess = std::complex<double>(start[i]) - d_entries[i].scatter();
        }
    }
    d_start_time = d_time;
    evaluate(0, d_at_next_knot);
    aim_at_next_knot();
}

void Fading::evaluate(int64_t ahead, Matrix& out) const
{
    const size_t antennas = d_chains.size();
    const double time = d_time + ahead;
    for (size_t row = 0; row < out.size(); row += antennas) {
        const double memory = j0(d_entries[row].doppler * (time - d_start_time));
        for (size_t i = row; i < row + antennas; i++)
            out[i] = d_entries[i].scatter() + memory * d_entries[i].excess;
    }
    for (size_t k = 0; k < antennas; k++) {
        const std::complex<float> turn(
            std::polar(1.0, d_chains[k].phase + d_chains[k].drift * time));
        for (size_t i = k; i < out.size(); i += antennas)
            out[i] *= turn;
    }
}

void Fading::aim_at_next_knot()
{
    d_since_knot = 0;
    d_at_knot = d_at_next_knot;
    for (Entry& entry : d_entries)
        for (Ray& ray : entry.rays)
            ray.phasor *= ray.turn;
    evaluate(d_spacing, d_at_next_knot);
    for (size_t i = 0; i < d_slope.size(); i++)
        d_slope[i] = (d_at_next_knot[i] - d_at_knot[i]) / float(d_spacing);
}

void Fading::advance(int samples)
{
    d_time += samples;
    if (d_varies && (d_since_knot += samples) == d_spacing)
        aim_at_next_knot();
}

Fading::Matrix Fading::now() const
{
    Matrix matrix = d_at_knot;
    for (size_t i = 0; i < matrix.size(); i++)
        matrix[i] += float(d_since_knot) * d_slope[i];
    return matrix;
}

} // namespace gr::sbfcast::dsp
