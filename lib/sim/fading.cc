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
    : d_chains(std::move(chains)), d_entries(start.size()), d_at_knot(start), d_at_next_knot(start),
      d_slope(start)
{
    std::vector<double> dopplers;
    for (const auto& user : users) {
        d_rows.push_back({user.seed});
        dopplers.push_back(user.doppler);
    }
    set_speeds(dopplers);
    restart(start);
}

void Fading::draw_rays(size_t row)
{
    Events random(d_rows[row].seed);
    for (size_t k = 0; k < d_chains.size(); k++) {
        Entry& entry = d_entries[row * d_chains.size() + k];
        for (int ray = 0; ray < rays_per_entry; ray++) {
            const double arrival = M_PI * (ray + random.uniform()) / rays_per_entry;
            const double phase = 2 * M_PI * random.uniform();
            const auto phasor = std::polar(1 / std::sqrt(rays_per_entry), phase);
            entry.rays.push_back({std::cos(arrival), phasor, 1});
        }
        entry.excess -= entry.scatter();
    }
}

void Fading::set_speeds(const std::vector<double>& dopplers)
{
    const size_t antennas = d_chains.size();
    double fastest = 0;
    for (size_t row = 0; row < d_rows.size(); row++) {
        d_rows[row].speed = 2 * M_PI * dopplers[row];
        fastest = std::max(fastest, d_rows[row].speed);
        if (dopplers[row] > 0 && d_entries[row * antennas].rays.empty())
            draw_rays(row);
    }
    double drift = 0;
    for (const auto& chain : d_chains)
        drift = std::max(drift, std::abs(chain.drift));
    d_varies = fastest + drift > 0;
    d_spacing = int(d_varies ? std::clamp(turn_per_knot / (fastest + drift), 1.0, longest_spacing)
                             : longest_spacing);
    for (size_t i = 0; i < d_entries.size(); i++)
        for (Ray& ray : d_entries[i].rays)
            ray.turn = std::polar(1.0, d_rows[i / antennas].speed * ray.cosine * d_spacing);
}

void Fading::set_dopplers(const std::vector<double>& dopplers)
{
    // This moment becomes a knot, so the rays go back to it from the knot that they were at.
    for (size_t i = 0; i < d_entries.size(); i++) {
        const double ahead = d_rows[i / d_chains.size()].speed * until_knot();
        for (Ray& ray : d_entries[i].rays)
            ray.phasor *= std::polar(1.0, -ahead * ray.cosine);
    }
    for (Row& row : d_rows)
        row.distance += row.speed * (d_time - d_start_time);
    d_start_time = d_time;
    d_at_next_knot = now();
    set_speeds(dopplers);
    aim_at_next_knot();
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
    for (Row& row : d_rows)
        row.distance = 0;
    d_start_time = d_time;
    evaluate(0, d_at_next_knot);
    aim_at_next_knot();
}

void Fading::evaluate(int64_t ahead, Matrix& out) const
{
    const size_t antennas = d_chains.size();
    const double time = d_time + ahead;
    for (size_t row = 0; row < out.size(); row += antennas) {
        const Row& user = d_rows[row / antennas];
        const double memory = j0(user.distance + user.speed * (time - d_start_time));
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
