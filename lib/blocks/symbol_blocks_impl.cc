// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/constellation.h"
#include "beam/weights.h"
#include "blocks/frame_clock.h"
#include "blocks/messages.h"
#include "blocks/scheduling.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/sbfcast/symbol_blocks.h>

#include <mutex>

namespace gr::sbfcast {
namespace {
using dsp::cf;

/// What the precoder and the combiner share: a design that changes only between frames.
template <class Interface>
class framed : public Interface {
public:
    void set_design(pmt::pmt_t message) override
    {
        auto design = design_from(message);
        if (design.antennas != d_antennas)
            throw std::invalid_argument("the design is for " + std::to_string(design.antennas) +
                                        " antennas, not " + std::to_string(d_antennas));
        std::lock_guard lock(d_mutex);
        d_next = std::move(design);
    }

    bool check_topology(int, int outputs) override
    {
        claim_long_buffers(*this, outputs);
        return true;
    }

    bool start() override
    {
        this->set_output_multiple(1 + d_design.law.alamouti());
        return true;
    }

protected:
    framed(const dsp::Design& design, int frame_length)
        : d_design(design), d_antennas(design.antennas), d_clock(frame_length)
    {
        listen("design", [this](const pmt::pmt_t& message) { set_design(message); });
    }

    void listen(const char* port, std::function<void(const pmt::pmt_t&)> handle)
    {
        this->message_port_register_in(pmt::mp(port));
        this->set_msg_handler(pmt::mp(port), guarded(this->d_logger, port, handle));
    }

    /// Called under the lock, once the new frame's design is in place.
    virtual void begin_frame() {}

    template <class Run>
    int walk(int count, Run run)
    {
        const uint64_t start = this->nitems_read(0);
        this->get_tags_in_range(d_tags, 0, start, start + count, d_key);
        const auto begin = [this] {
            std::lock_guard lock(d_mutex);
            if (d_next) {
                d_design = std::move(*d_next);
                d_next.reset();
                this->set_output_multiple(1 + d_design.law.alamouti());
            }
            begin_frame();
            return d_design.law.alamouti();
        };
        return d_clock.walk(d_tags, start, count, begin, run);
    }

    dsp::Design d_design;
    std::mutex d_mutex;

private:
    const int d_antennas;
    const pmt::pmt_t d_key = pmt::mp("frame");
    std::optional<dsp::Design> d_next;
    FrameClock d_clock;
    std::vector<tag_t> d_tags;
};

class precoder_impl : public framed<precoder> {
public:
    precoder_impl(const dsp::Design& design, int frame_length)
        : sync_block("sbfcast_precoder", io_signature::make(1, 1, sizeof(cf)),
                     io_signature::make(design.antennas, design.antennas, sizeof(cf))),
          framed(design, frame_length)
    {
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        return walk(count, [&](uint32_t frame, int index, int offset, int size) {
            cf* antennas[dsp::kMaxAntennas];
            for (int n = 0; n < d_design.antennas; n++)
                antennas[n] = static_cast<cf*>(outputs[n]) + offset;
            dsp::precode(d_design, frame, index, static_cast<const cf*>(inputs[0]) + offset, size,
                         antennas);
        });
    }
};

class combiner_impl : public framed<combiner> {
public:
    combiner_impl(const dsp::Design& design, int frame_length)
        : sync_block("sbfcast_combiner", io_signature::make(1, 1, sizeof(cf)),
                     io_signature::makev(1, 2, {sizeof(cf), sizeof(float)})),
          framed(design, frame_length)
    {
        listen("channel", [this](const pmt::pmt_t& message) {
            set_channel(
                pmt::c32vector_elements(pmt::is_pair(message) ? pmt::cdr(message) : message));
        });
    }

    void set_channel(const std::vector<cf>& channel) override
    {
        for (cf entry : channel)
            if (!std::isfinite(std::norm(entry)))
                throw std::invalid_argument("the channel must be finite");
        std::lock_guard lock(d_mutex);
        d_next_channel = channel;
    }

    void set_noise(float noise) override
    {
        if (!(noise > 0 && std::isfinite(noise)))
            throw std::invalid_argument("the noise power must be above 0");
        std::lock_guard lock(d_mutex);
        d_next_noise = noise;
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        d_unused.resize(std::max<size_t>(d_unused.size(), count));
        float* snrs = outputs.size() > 1 ? static_cast<float*>(outputs[1]) : d_unused.data();
        return walk(count, [&](uint32_t frame, int index, int offset, int size) {
            dsp::combine(d_design.law, d_channel.data(), frame, index,
                         static_cast<const cf*>(inputs[0]) + offset, size,
                         static_cast<cf*>(outputs[0]) + offset, snrs + offset);
            const float inverse = 1 / d_noise;
            for (int i = offset; i < offset + size; i++)
                snrs[i] *= inverse;
        });
    }

private:
    void begin_frame() override
    {
        d_channel = d_next_channel, d_noise = d_next_noise;
        const bool fits = int(d_channel.size()) == d_design.law.rank;
        if (!fits && d_fitted)
            d_logger->warn("the channel has {} entries and the design {} columns; the output is "
                           "zero until they agree",
                           d_channel.size(), d_design.law.rank);
        if (!(d_fitted = fits))
            d_channel.assign(d_design.law.rank, 0);
    }

    std::vector<cf> d_channel, d_next_channel;
    std::vector<float> d_unused;
    float d_noise = 1, d_next_noise = 1;
    bool d_fitted = true;
};

class mapper_impl : public mapper {
public:
    explicit mapper_impl(const dsp::Modulation& modulation)
        : sync_decimator("sbfcast_mapper", io_signature::make(1, 1, 1),
                         io_signature::make(1, 1, sizeof(cf)), modulation.bits),
          d_modulation(modulation)
    {
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        // As in GNU Radio's own blocks for unpacked bits, only each byte's lowest bit counts.
        const auto bytes = static_cast<const uint8_t*>(inputs[0]);
        d_bits.resize(count * decimation());
        for (size_t i = 0; i < d_bits.size(); i++)
            d_bits[i] = bytes[i] & 1;
        dsp::map_bits(d_bits.data(), d_modulation, count, static_cast<cf*>(outputs[0]));
        return count;
    }

private:
    const dsp::Modulation d_modulation;
    std::vector<uint8_t> d_bits;
};

class demapper_impl : public demapper {
public:
    explicit demapper_impl(const dsp::Modulation& modulation)
        : sync_interpolator("sbfcast_demapper",
                            io_signature::makev(2, 2, {sizeof(cf), sizeof(float)}),
                            io_signature::make(1, 1, sizeof(float)), modulation.bits),
          d_modulation(modulation)
    {
        // The combiner puts each tag on both streams, and one copy is enough.
        set_tag_propagation_policy(TPP_CUSTOM);
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        const int bits = interpolation();
        dsp::demap(static_cast<const cf*>(inputs[0]), static_cast<const float*>(inputs[1]), 1,
                   d_modulation, count / bits, static_cast<float*>(outputs[0]));
        get_tags_in_window(d_tags, 0, 0, count / bits);
        for (tag_t& tag : d_tags)
            add_item_tag(0, tag.offset * bits, tag.key, tag.value, tag.srcid);
        return count;
    }

private:
    const dsp::Modulation d_modulation;
    std::vector<tag_t> d_tags;
};

} // namespace

precoder::sptr precoder::make(pmt::pmt_t design, int frame_length)
{
    return gnuradio::make_block_sptr<precoder_impl>(design_from(design), frame_length);
}

combiner::sptr combiner::make(pmt::pmt_t message, const std::vector<gr_complex>& channel,
                              float noise, int frame_length)
{
    const auto design = design_from(message);
    if (int(channel.size()) != design.law.rank)
        throw std::invalid_argument("the channel is g = h F, so it needs " +
                                    std::to_string(design.law.rank) + " entries, not " +
                                    std::to_string(channel.size()));
    auto block = gnuradio::make_block_sptr<combiner_impl>(design, frame_length);
    block->set_channel(channel);
    block->set_noise(noise);
    return block;
}

mapper::sptr mapper::make(const std::string& modulation)
{
    const int index = dsp::index_of(dsp::kModulations, modulation, "modulation");
    return gnuradio::make_block_sptr<mapper_impl>(dsp::kModulations[index]);
}

demapper::sptr demapper::make(const std::string& modulation)
{
    const int index = dsp::index_of(dsp::kModulations, modulation, "modulation");
    return gnuradio::make_block_sptr<demapper_impl>(dsp::kModulations[index]);
}

} // namespace gr::sbfcast
