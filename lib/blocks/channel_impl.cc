// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/delay_bank.h"
#include "sim/downlink.h"
#include "sim/fading.h"
#include "sim/multipath.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/sbfcast/channel.h>
#include <volk/volk.h>

#include <algorithm>
#include <atomic>
#include <mutex>

namespace gr::sbfcast {
namespace {
namespace kernels = dsp::channel_kernels;

dsp::DelayBank delays_of(const std::vector<chain_settings>& chains,
                         const dsp::Interpolator& interpolator)
{
    std::vector<dsp::DelayBank::Copy> copies;
    for (const auto& chain : chains)
        copies.push_back({int(copies.size()), chain.delay});
    return {int(chains.size()), copies, interpolator};
}

std::vector<dsp::Downlink> downlinks_of(const std::vector<user_settings>& users,
                                        const dsp::Interpolator& interpolator)
{
    std::vector<dsp::Downlink> downlinks;
    for (const auto& user : users)
        downlinks.emplace_back(user, interpolator);
    return downlinks;
}

/// Each tap of a user is a row of the fading matrix, and fades by a seed of its own.
std::vector<user_settings> rows_of(const std::vector<user_settings>& users, int taps)
{
    std::vector<user_settings> rows;
    for (const auto& user : users)
        for (int tap = 0; tap < taps; tap++)
            rows.emplace_back(user).seed += tap;
    return rows;
}

class channel_impl : public channel {
public:
    channel_impl(const std::vector<gr_complex>& matrix, float amplitude,
                 const std::vector<user_settings>& users, const std::vector<chain_settings>& chains,
                 int taps, bool wide)
        : gr::block("sbfcast_channel",
                    io_signature::make(chains.size(), chains.size(), sizeof(gr_complex)),
                    io_signature::make(users.size(), users.size(), sizeof(gr_complex))),
          d_antennas(chains.size()), d_taps(taps), d_interpolator(dsp::Interpolator::shared(wide)),
          d_amplitude(amplitude), d_fading(matrix, rows_of(users, taps), chains), d_settings(users),
          d_users(downlinks_of(users, d_interpolator)), d_chains(chains),
          d_delays(delays_of(chains, d_interpolator)),
          d_paths(d_antennas, taps, dsp::DelayBank::chunk), d_produced(users.size()),
          d_shadowing(users.size(), 1.f)
    {
        set_tag_propagation_policy(TPP_DONT);
    }

    void set_amplitude(float amplitude) override { d_amplitude = amplitude; }

    void set_matrix(const std::vector<gr_complex>& matrix) override
    {
        if (matrix.size() != d_users.size() * d_taps * d_antennas)
            throw std::invalid_argument("the channel matrix cannot change its size");
        const std::lock_guard lock(d_fading_lock);
        d_fading.restart(matrix);
    }

    void set_dopplers(const std::vector<double>& dopplers) override
    {
        const auto valid = [](double doppler) { return doppler >= 0 && doppler < 0.5; };
        if (dopplers.size() != d_users.size() ||
            !std::all_of(dopplers.begin(), dopplers.end(), valid))
            throw std::invalid_argument("give each user a Doppler shift from 0 to under 0.5");
        std::vector<double> rows;
        for (const double doppler : dopplers)
            rows.insert(rows.end(), d_taps, doppler);
        const std::lock_guard lock(d_fading_lock);
        d_fading.set_dopplers(rows);
    }

    void set_shadowing(int user, float gain) override
    {
        const std::lock_guard lock(d_fading_lock);
        d_shadowing.at(user) = gain;
    }

    std::vector<gr_complex> matrix() const override
    {
        const std::lock_guard lock(d_fading_lock);
        return d_fading.now();
    }

    bool start() override
    {
        // A flowgraph that ran to its end may be rewound and run again.
        if (std::exchange(d_flushed, false)) {
            d_users = downlinks_of(d_settings, d_interpolator);
            d_delays = delays_of(d_chains, d_interpolator);
            d_paths = {d_antennas, d_taps, dsp::DelayBank::chunk};
        }
        return true;
    }

    void forecast(int, gr_vector_int& required) override
    {
        // The scheduler drops a block whose input has ended, unless the block asks for none.
        std::fill(required.begin(), required.end(), backlog() || input_ended() ? 0 : 1);
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override
    {
        if (!d_flushed && input_ended()) {
            for (int left = d_delays.tail() + d_taps - 1; left;)
                left -= send(nullptr, 0, left);
            for (auto& user : d_users)
                user.finish();
            d_flushed = true;
        }
        if (d_flushed && !backlog())
            return WORK_DONE;

        const int supply = *std::min_element(available.begin(), available.end());
        int consumed = 0;
        std::fill(d_produced.begin(), d_produced.end(), 0);
        while (drain(out, room) && consumed < supply)
            consumed += send(&in, consumed, supply - consumed);

        consume_each(consumed);
        for (size_t user = 0; user < d_users.size(); user++)
            produce(user, d_produced[user]);
        return WORK_CALLED_PRODUCE;
    }

private:
    bool backlog() const
    {
        return std::any_of(d_users.begin(), d_users.end(), [](auto& u) { return u.available(); });
    }

    bool input_ended() const
    {
        for (int port = 0; port < d_antennas; port++) {
            const auto reader = detail()->input(port);
            const gr::thread::scoped_lock lock(*reader->mutex());
            if (reader->done() && reader->items_available() == 0)
                return true;
        }
        return false;
    }

    /// Writes what the users have ready, and says whether all of them have room for more.
    bool drain(gr_vector_void_star& out, int room)
    {
        for (size_t user = 0; user < d_users.size(); user++) {
            int& done = d_produced[user];
            done += d_users[user].read(static_cast<gr_complex*>(out[user]) + done, room - done);
        }
        return *std::max_element(d_produced.begin(), d_produced.end()) < room;
    }

    /// Passes up to `count` samples through the amplifiers and on, and returns how many. Where
    /// `in` is null they are zeros.
    int send(const gr_vector_const_void_star* in, int offset, int count)
    {
        const std::lock_guard lock(d_fading_lock);
        count = std::min({count, dsp::DelayBank::chunk, d_fading.until_knot()});
        const float amplitude = d_amplitude;
        for (int k = 0; k < d_antennas; k++) {
            const kernels::Planar row = d_delays.input(k);
            if (!in) {
                std::fill_n(row.re, count, 0.f);
                std::fill_n(row.im, count, 0.f);
                continue;
            }
            volk_32fc_deinterleave_32f_x2(row.re, row.im,
                                          static_cast<const gr_complex*>((*in)[k]) + offset, count);
            if (std::isfinite(d_chains[k].saturation))
                kernels::compress(d_chains[k].saturation, row, count);
            kernels::scale(amplitude, row, false, row, count);
        }
        mix(d_delays.advance(count));
        return count;
    }

    /// Gives every user `count` samples of H x.
    void mix(int count)
    {
        const kernels::Planar x = d_delays.output();
        const int stride = d_delays.stride(), time = d_fading.since_knot();
        if (d_taps > 1)
            d_paths.push(x, stride, count);
        for (size_t user = 0; user < d_users.size(); user++) {
            const size_t row = user * d_taps * d_antennas;
            const gr_complex* h = &d_fading.at_knot()[row];
            const gr_complex* slope = d_fading.varies() ? &d_fading.slope()[row] : nullptr;
            const kernels::Planar y = d_users[user].append(count);
            if (d_taps > 1)
                d_paths.filter(h, slope, time, y);
            else
                kernels::mix(h, slope, time, d_antennas, x, stride, y, count);
            if (d_shadowing[user] != 1)
                kernels::scale(d_shadowing[user], y, false, y, count);
        }
        d_fading.advance(count);
    }

    const int d_antennas, d_taps;
    const dsp::Interpolator& d_interpolator;
    std::atomic<float> d_amplitude;
    mutable std::mutex d_fading_lock;
    dsp::Fading d_fading;
    const std::vector<user_settings> d_settings;
    std::vector<dsp::Downlink> d_users;
    const std::vector<chain_settings> d_chains;
    dsp::DelayBank d_delays;
    dsp::Multipath d_paths;
    std::vector<int> d_produced;
    std::vector<float> d_shadowing;
    bool d_flushed = false;
};

} // namespace

channel::sptr channel::make(const std::vector<gr_complex>& matrix, float amplitude,
                            const std::vector<user_settings>& users,
                            const std::vector<chain_settings>& chains, int taps, bool wide)
{
    if (matrix.empty() || taps < 1 || matrix.size() != users.size() * taps * chains.size())
        throw std::invalid_argument(
            "the channel matrix must be users by taps by chains, and not empty");
    return gnuradio::make_block_sptr<channel_impl>(matrix, amplitude, users, chains, taps, wide);
}

} // namespace gr::sbfcast
