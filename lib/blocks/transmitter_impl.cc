// SPDX-License-Identifier: GPL-3.0-or-later
// Decides what the next frame is, and renders it into whatever room the scheduler gives.
#include "blocks/messages.h"
#include "blocks/scheduling.h"
#include "blocks/shells.h"
#include "blocks/stream_meter.h"
#include "link/pattern.h"
#include "link/send_queue.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/io_signature.h>

#include <mutex>
#include <optional>

namespace gr::sbfcast {
namespace {

struct Named {
    const char* name;
};
constexpr std::array<Named, 3> kModes = {{{"packed"}, {"continuous"}, {"burst"}}};
enum Mode { kPacked, kContinuous, kBurst };

/// The ports that take PDUs.
enum class Port { packets, repair, coded };

/// A source that is too fast would flood the log. So after this many drops, only one in
/// kDropsBetweenWarnings is told.
constexpr long kDropsTold = 10;
constexpr long kDropsBetweenWarnings = 10000;

/// A designer that finds all users still stretches the time between soundings by this much.
constexpr int kStillStretch = 2;

/// However short a designer wants the frames, each has room for this many bytes of packets.
constexpr int kLeastRoom = 480;

/// The row of kCodes for a code that the link layer applies itself.
int packet_code(const std::string& name)
{
    std::vector<dsp::Code> ours(dsp::kCodes.begin(), dsp::kCodes.end());
    ours.erase(ours.begin() + dsp::kExternal);
    return dsp::index_of(dsp::kCodes, ours[dsp::index_of(ours, name, "code")].name, "code");
}

/// The sizes that a design message asks for.
dsp::Layout layout_in(const pmt::pmt_t& message)
{
    return {int(count_in(message, "fft_size")), int(count_in(message, "prefix")),
            int(count_in(message, "pilot_period"))};
}

/// What an experiment asks for with a design: so many frames of the test pattern, at `gain` times
/// the full level, and then idle frames. The full level is the same for every design.
struct PatternRequest {
    long frames;
    float gain, ceiling;
};

std::optional<PatternRequest> request_in(const pmt::pmt_t& message)
{
    const auto gain = real_in(message, "gain");
    if (!gain)
        return std::nullopt;
    return PatternRequest{count_in(message, "frames"), float(std::min(*gain, 1.0)),
                          float(real_in(message, "ceiling").value_or(INFINITY))};
}

class transmitter_impl : public transmitter {
public:
    transmitter_impl(const std::string& name, std::unique_ptr<dsp::Modulator> modulator,
                     int antennas, const std::string& mode)
        : block(name, io_signature::make(0, 1, 1),
                io_signature::make(antennas, antennas, sizeof(gr_complex))),
          d_open_loop(dsp::Design::open_loop(antennas)), d_design(d_open_loop),
          d_modulator(std::move(modulator)), d_mode(Mode(dsp::index_of(kModes, mode, "mode"))),
          d_queue(d_mode != kPacked)
    {
        set_output_multiple(d_modulator->samples_per_symbol());
        for (int port = 0; port < antennas; port++)
            set_min_output_buffer(port, kLongBuffer);
        set_tag_propagation_policy(TPP_DONT);
        listen("packets", [this](const pmt::pmt_t& pdu) { enqueue(pdu, Port::packets); });
        listen("repair", [this](const pmt::pmt_t& pdu) { enqueue(pdu, Port::repair); });
        listen("coded", [this](const pmt::pmt_t& pdu) { enqueue(pdu, Port::coded); });
        listen("design", [this](const pmt::pmt_t& design) { set_design(design); });
        listen("sound", [this](const pmt::pmt_t&) {
            std::lock_guard lock(d_mutex);
            d_sounding_asked = true;
            d_restarts++;
            tell_pattern();
        });
        listen("step", [this](const pmt::pmt_t& frames) { allow(pmt::to_long(frames)); });
        message_port_register_out(d_bits_port);
        message_port_register_out(d_taken_port);
        message_port_register_out(d_stepped_port);
        message_port_register_out(d_level_port);
        message_port_register_out(d_pattern_port);
    }

    void set_design(pmt::pmt_t message) override
    {
        auto design =
            pmt::is_null(message) ? d_open_loop : design_from(message, d_modulator->takes_bands());
        if (design.antennas != d_open_loop.antennas)
            throw std::invalid_argument("the design is for " + std::to_string(design.antennas) +
                                        " antennas, and the transmitter has " +
                                        std::to_string(d_open_loop.antennas));
        const auto modulation = name_in(message, "modulation"), fec = name_in(message, "fec");
        std::lock_guard lock(d_mutex);
        dsp::Header next = d_next;
        if (!modulation.empty())
            next.modulation = dsp::index_of(dsp::kModulations, modulation, "modulation");
        if (!fec.empty())
            next.code = packet_code(fec);
        d_modulator->set_layout(layout_in(message));
        if (d_pattern_frames && design.id != d_next.design_id)
            d_request = request_in(message);
        next.law = design.law;
        next.design_id = design.id;
        d_next = next;
        d_design = std::move(design);
        d_asked_interval = count_in(message, "sounding_interval");
        d_still = flag_in(message, "still");
        const double share = real_in(message, "frame_share").value_or(1);
        d_frame_share = share > 0 && share < 1 ? share : 1;
    }

    void set_modulation(const std::string& modulation) override
    {
        std::lock_guard lock(d_mutex);
        d_next.modulation = dsp::index_of(dsp::kModulations, modulation, "modulation");
    }

    void set_fec(const std::string& fec) override
    {
        std::lock_guard lock(d_mutex);
        d_next.code = packet_code(fec);
    }

    void set_layout(int fft_size, int prefix, int pilot_period) override
    {
        std::lock_guard lock(d_mutex);
        d_modulator->set_layout({fft_size, prefix, pilot_period});
    }

    void set_amplitude(float amplitude) override
    {
        if (!(amplitude >= 0 && std::isfinite(amplitude)))
            throw std::invalid_argument("amplitude must be a finite number, 0 or more");
        std::lock_guard lock(d_mutex);
        d_amplitude = amplitude;
    }

    void set_sounding_interval(int64_t symbols) override
    {
        if (symbols < 0)
            throw std::invalid_argument("sounding_interval must be 0, for never, or more");
        std::lock_guard lock(d_mutex);
        d_sounding_interval = symbols;
    }

    void set_file_check(bool on) override
    {
        std::lock_guard lock(d_mutex);
        d_queue.set_file_check(on);
    }

    void set_pattern(int64_t frames) override
    {
        std::lock_guard lock(d_mutex);
        d_pattern_frames = d_pattern_left = frames;
    }

    // As messages, these wake the block, and follow what was posted before them.
    void sound() override { _post(pmt::mp("sound"), pmt::PMT_T); }
    void finish() override { _post(pmt::mp("packets"), pmt::PMT_EOF); }

    pmt::pmt_t counts() override
    {
        const size_t posted = posted_pdus();
        std::lock_guard lock(d_mutex);
        const auto counts = dictionary({{"frames", pmt::from_long(d_frames)},
                                        {"soundings", pmt::from_long(d_soundings)},
                                        {"packets", pmt::from_long(d_packets)},
                                        {"samples", pmt::from_long(d_samples)},
                                        {"clipped", pmt::from_long(d_clipped)},
                                        {"dropped", pmt::from_long(d_dropped)},
                                        {"expired", pmt::from_long(d_expired)},
                                        {"queued", pmt::from_long(d_queue.size() + posted)},
                                        {"design_id", pmt::from_long(d_next.design_id)},
                                        {"level", pmt::from_double(level())}});
        if (!d_pattern_frames)
            return counts;
        const auto full = d_next.filling(capacity());
        return pmt::dict_add(counts, pmt::mp("pattern_frame"),
                             dictionary({{"bits", pmt::from_long(full.length * dsp::kCodewordBits)},
                                         {"raw_bits", pmt::from_long(full.coded_bits())},
                                         {"codewords", pmt::from_long(full.codewords())}}));
    }

    void forecast(int, gr_vector_int& required) override
    {
        if (required.empty())
            return;
        std::lock_guard lock(d_mutex);
        const bool busy =
            d_left || d_finishing || d_sounding_asked || is_sending() || tail_is_due();
        required[0] = !(busy || input_ended(*this, 0));
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        std::lock_guard lock(d_mutex);
        const bool streaming = !inputs.empty();
        int read = 0;
        int made = 0;
        while (made < room) {
            if (streaming && !d_finishing)
                read += read_stream(static_cast<const uint8_t*>(inputs[0]), read, available[0]);
            if (!d_left && !start_next(nitems_written(0) + made))
                break;
            const int count = std::min(d_left, room - made);
            d_clipped +=
                d_modulator->render(count, reinterpret_cast<cf* const*>(outputs.data()), made);
            d_left -= count;
            made += count;
            if (d_mode == kBurst && !d_on_air && !d_left)
                add_item_tag(0, nitems_written(0) + made - 1, pmt::mp("tx_eob"), pmt::PMT_T);
        }
        consume_each(read);
        d_samples += made;
        if (made || !d_finishing || posted_pdus() || nmsgs(pmt::mp("sound")))
            return made;
        // The flowgraph may be run again.
        d_finishing = false;
        d_pattern_left = d_pattern_frames;
        return WORK_DONE;
    }

private:
    using cf = dsp::cf;

    void listen(const char* port, std::function<void(const pmt::pmt_t&)> handle)
    {
        message_port_register_in(pmt::mp(port));
        set_msg_handler(pmt::mp(port), guarded(d_logger, port, handle));
    }

    /// Simulated time: from now on only the frames that were allowed are sent, idle if need be.
    void allow(long frames)
    {
        std::lock_guard lock(d_mutex);
        d_allowed = d_allowed.value_or(0) + frames;
    }

    size_t posted_pdus()
    {
        return nmsgs(pmt::mp("packets")) + nmsgs(pmt::mp("repair")) + nmsgs(pmt::mp("coded"));
    }

    /// Back-pressure: a source may send as many PDUs as have left the queue. At the end it hears
    /// no more, so that an endless one cannot keep the transmitter from finishing.
    void tell_taken(size_t count)
    {
        if (count && !d_finishing)
            message_port_pub(d_taken_port, pmt::from_long(count));
    }

    void enqueue(const pmt::pmt_t& pdu, Port port)
    {
        std::lock_guard lock(d_mutex);
        if (pmt::is_eof_object(pdu)) {
            if (detail()->ninputs() && !d_finishing)
                d_queue.end_stream(input_ended(*this, 0));
            d_queue.end_packets();
            d_finishing = true;
            return;
        }
        try {
            if (!pmt::is_pair(pdu) || !pmt::is_u8vector(pmt::cdr(pdu)))
                throw std::invalid_argument("expected a PDU of bytes");
            size_t size;
            const uint8_t* data = pmt::u8vector_elements(pmt::cdr(pdu), size);
            if (port == Port::coded)
                return d_queue.add_coded(data, size);
            const pmt::pmt_t metadata = pmt::car(pdu);
            if (port == Port::repair && flag_in(metadata, "discard"))
                tell_taken(d_queue.discard_repair());
            const bool repair = port == Port::repair;
            const bool more = !d_finishing && flag_in(metadata, "more");
            const double deadline = real_in(metadata, "deadline").value_or(0);
            if (real_in(metadata, "arrival"))
                d_meter.offer(size, deadline);
            d_queue.add_packet(
                data, size,
                {flag_in(metadata, "last"), repair, more, deadline, flag_in(metadata, "partial")});
        } catch (const std::exception&) {
            tell_taken(1);
            d_dropped++;
            if (d_dropped <= kDropsTold || d_dropped % kDropsBetweenWarnings == 0)
                throw;
        }
    }

    /// Offers the queue the bytes from `first` to `end`, and returns how many it took.
    int read_stream(const uint8_t* bytes, int first, int end)
    {
        const int taken = d_queue.add_stream(bytes + first, end - first, d_next, capacity());
        if (first + taken == end && input_ended(*this, end)) {
            d_queue.end_stream(true);
            d_finishing = true;
        }
        return taken;
    }

    float highest_level() const
    {
        if (!d_request)
            return d_modulator->highest_level(d_design, d_next);
        const auto sounding = dsp::Header::for_sounding(d_design.antennas);
        return std::min(d_request->ceiling, d_modulator->highest_level(d_open_loop, sounding));
    }

    float level() const { return std::min(d_amplitude, highest_level()); }

    /// Takes the next frame's level. A designer is told at each new design and each sounding.
    void update_level()
    {
        d_highest_level = highest_level();
        if (d_since_sounding && d_next.design_id == d_told_id)
            return;
        d_told_id = d_next.design_id;
        pmt::pmt_t levels = pmt::make_dict(), codes = pmt::PMT_NIL;
        dsp::Header header = d_next;
        for (size_t row = 0; row < dsp::kModulations.size(); row++) {
            header.modulation = row;
            const float level = std::min(d_amplitude, d_modulator->highest_level(d_design, header));
            levels = pmt::dict_add(levels, pmt::mp(dsp::kModulations[row].name),
                                   pmt::from_double(level));
        }
        for (int row = 0; row < int(dsp::kCodes.size()); row++)
            if (row != dsp::kExternal)
                codes = pmt::list_add(codes, pmt::mp(dsp::kCodes[row].name));
        const double offered = d_meter.offered_bit_rate();
        const long sps = d_modulator->samples_per_symbol();
        message_port_pub(d_level_port,
                         dictionary({{"design_id", pmt::from_long(d_next.design_id)},
                                     {"scheme", pmt::mp(dsp::kSchemes[d_next.law.scheme].name)},
                                     {"amplitude", pmt::from_double(d_amplitude)},
                                     {"levels", levels},
                                     {"offered_bit_rate", pmt::from_double(offered)},
                                     {"samples_per_symbol", pmt::from_long(sps)},
                                     {"codes", pmt::to_tuple(codes)}}));
    }

    /// The coded bits of the longest frame that may be sent now.
    int capacity() const
    {
        const int full = d_modulator->capacity(d_next);
        int bits = std::max<int>(d_frame_share * full, dsp::kCodewordBits);
        while (bits < full && packet_room(d_next, bits) < kLeastRoom)
            bits *= 2;
        return std::min(bits, full);
    }

    bool data_is_ready() const { return d_queue.ready(d_next, capacity()); }

    bool is_stepping() const { return d_allowed && !d_finishing; }

    bool is_sending()
    {
        // What was posted before a step must be in its frame, whichever port is read first.
        if (is_stepping())
            return *d_allowed > 0 && !posted_pdus();
        if (d_pattern_frames)
            return !d_finishing;
        return data_is_ready() || (d_mode == kContinuous && !d_finishing);
    }

    bool tail_is_due() const
    {
        return d_on_air && !d_queue.mid_stream() && (d_emptied || !is_stepping());
    }

    bool sounding_is_due() const
    {
        if (!d_sounding_interval)
            return false;
        if (!d_soundings || (d_asked_interval && d_since_sounding >= d_asked_interval))
            return true;
        return d_since_sounding / (d_still ? kStillStretch : 1) >= d_sounding_interval;
    }

    /// Starts a frame or the tail at sample `offset`. False if there is nothing to send.
    bool start_next(uint64_t offset)
    {
        const bool sending = is_sending();
        if (d_sounding_asked || (sending && sounding_is_due())) {
            start_sounding(offset);
        } else if (sending) {
            start_data(offset);
        } else if (tail_is_due()) {
            d_on_air = false;
            d_left = d_modulator->begin_tail();
        }
        return d_left;
    }

    void start_sounding(uint64_t offset)
    {
        // A sounding keeps the level of the frame before it. What receivers report is then their
        // SNR, under a design and a modulation that they can name.
        if (!d_since_sounding)
            update_level();
        start_frame(dsp::Header::for_sounding(d_design.antennas), d_open_loop, offset);
        d_sounding_asked = false;
        d_since_sounding = 0;
        d_soundings++;
        tell_pattern();
    }

    bool has_met_request() const { return d_request && !d_request->frames; }

    /// Idle frames that follow a request's frames say so, by the complement of its design's id.
    uint32_t pattern_id() const { return has_met_request() ? ~d_next.design_id : d_next.design_id; }

    void tell_pattern()
    {
        if (d_pattern_frames)
            message_port_pub(d_pattern_port,
                             dictionary({{"design_id", pmt::from_long(pattern_id())},
                                         {"level", pmt::from_double(level())},
                                         {"restarts", pmt::from_long(d_restarts)},
                                         {"clipped", pmt::from_long(d_clipped)}}));
    }

    /// Puts the next frame of the pattern in d_bits. Idle frames take no frame number here, so
    /// that a gap in the numbers counts only frames that carried something.
    void fill_pattern(dsp::Header& header)
    {
        header.design_id = pattern_id();
        if (has_met_request()) {
            header.law = d_open_loop.law;
            return;
        }
        header.length = header.filling(capacity()).length;
        d_pattern.encode(header, header.design_id, d_bits);
        if (d_pattern_left > 0 && !--d_pattern_left)
            d_finishing = true;
        if (d_request && !--d_request->frames)
            tell_pattern();
    }

    void start_data(uint64_t offset)
    {
        dsp::Header header = d_next;
        d_bits.clear();
        const size_t queued = d_queue.size();
        d_expired += d_queue.drop_expired(monotonic_now());
        const bool is_marker = has_met_request();
        if (d_pattern_frames)
            fill_pattern(header);
        else
            d_packets += d_queue.fill(header, capacity(), d_bits);
        d_meter.count_frame(d_queue.sent_bytes(), d_queue.size());
        tell_taken(queued - d_queue.size());
        d_emptied = queued && !d_queue.size();
        update_level();
        if (!pmt::is_null(message_subscribers(d_bits_port)))
            message_port_pub(d_bits_port,
                             pmt::cons(dictionary({{"frame", pmt::from_long(header.frame)}}),
                                       pmt::init_u8vector(d_bits.size(), d_bits)));
        start_frame(header, is_marker ? d_open_loop : d_design, offset);
        d_next.frame = (d_next.frame + !is_marker) % dsp::kFrameNumbers;
        d_since_sounding += d_left / d_modulator->samples_per_symbol();
        d_frames++;
        if (is_stepping()) {
            --*d_allowed;
            message_port_pub(d_stepped_port,
                             dictionary({{"start", pmt::from_long(offset)},
                                         {"end", pmt::from_long(offset + d_left)},
                                         {"soundings", pmt::from_long(d_soundings)}}));
        }
    }

    void start_frame(const dsp::Header& header, const dsp::Design& design, uint64_t offset)
    {
        const float gain = d_request && header.length ? d_request->gain : 1;
        const float level = gain * std::min(d_amplitude, d_highest_level);
        d_left = d_modulator->begin_frame(header, d_bits, design, level);
        if (d_mode == kBurst && !d_on_air)
            add_item_tag(0, offset, pmt::mp("tx_sob"), pmt::PMT_T);
        add_item_tag(0, offset, pmt::mp(header.sounding ? "sounding" : "frame"),
                     pmt::from_long(header.sounding ? d_soundings : header.frame));
        d_on_air = true;
    }

    const pmt::pmt_t d_taken_port = pmt::mp("taken"), d_stepped_port = pmt::mp("stepped");
    const pmt::pmt_t d_level_port = pmt::mp("level"), d_pattern_port = pmt::mp("pattern");
    const dsp::Design d_open_loop;
    dsp::Design d_design;
    const std::unique_ptr<dsp::Modulator> d_modulator;
    const pmt::pmt_t d_bits_port = pmt::mp("bits");
    const Mode d_mode;
    SendQueue d_queue;
    Pattern d_pattern;
    std::vector<uint8_t> d_bits;

    std::mutex d_mutex;
    /// The header of the next frame, less its length.
    dsp::Header d_next;
    float d_amplitude = 0;
    /// At which the last frame would not clip.
    float d_highest_level = 0;
    /// The design whose levels went out last on the `level` port.
    uint32_t d_told_id = 0;
    /// In symbols of data frames.
    int64_t d_sounding_interval = 0;
    int64_t d_since_sounding = 0;
    /// What the designer asks for: a shorter interval unless 0, or a longer one.
    int64_t d_asked_interval = 0;
    bool d_still = false;
    /// And what share of a full frame it lets a frame have.
    double d_frame_share = 1;
    StreamMeter d_meter;
    long d_expired = 0;
    /// Frames that may still be sent. Empty unless time is simulated.
    std::optional<long> d_allowed;
    /// Frames of the test pattern in a run of the flowgraph, and those left. -1 is endless.
    int64_t d_pattern_frames = 0, d_pattern_left = 0;
    /// Its `frames` are those still to send.
    std::optional<PatternRequest> d_request;
    /// Messages on the `sound` port, which a radio sends after each restart.
    long d_restarts = 0;
    /// The last frame took the last packet.
    bool d_emptied = false;
    /// Samples still to render, of a frame while on the air and of the tail after that.
    int d_left = 0;
    bool d_on_air = false, d_sounding_asked = false, d_finishing = false;
    long d_frames = 0, d_soundings = 0, d_packets = 0, d_samples = 0, d_clipped = 0, d_dropped = 0;
};

} // namespace

transmitter::sptr make_transmitter(const std::string& name,
                                   std::unique_ptr<dsp::Modulator> modulator, int antennas,
                                   pmt::pmt_t design, const std::string& modulation,
                                   const std::string& fec, float amplitude, const std::string& mode,
                                   int64_t sounding_interval)
{
    auto block =
        gnuradio::make_block_sptr<transmitter_impl>(name, std::move(modulator), antennas, mode);
    block->set_modulation(modulation);
    block->set_fec(fec);
    block->set_design(design);
    block->set_amplitude(amplitude);
    block->set_sounding_interval(sounding_interval);
    return block;
}

} // namespace gr::sbfcast
