// SPDX-License-Identifier: GPL-3.0-or-later
// Frames to packets and reports. Decoding is part of this block: messages have no back-pressure, so
// a separate decoder that fell behind would queue LLRs without limit.
#include "blocks/decoding_queue.h"
#include "blocks/load_meter.h"
#include "blocks/messages.h"
#include "blocks/scheduling.h"
#include "blocks/shells.h"
#include "blocks/silence_watch.h"
#include "front_end/tuner.h"
#include "link/sequence_log.h"
#include "waveform/diagnosis.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/io_signature.h>

#include <atomic>
#include <chrono>
#include <cstdio>
#include <deque>
#include <mutex>
#include <utility>

namespace gr::sbfcast {
namespace {

constexpr size_t kHeldDesigns = 64;
constexpr int kMostThreads = 16;
constexpr double kLongestSilence = 1e6;
/// The most samples between two messages on the `pattern` port.
constexpr int64_t kPatternSamples = 1 << 17;

double decibels(float power) { return 10 * std::log10(std::max(power, 1e-10f)); }

pmt::pmt_t complex_vector(const std::vector<dsp::cf>& values)
{
    return pmt::init_c32vector(values.size(), values);
}

/// Adds the frequencies of `channel` to a wideband frame's report.
pmt::pmt_t with_frequencies(const dsp::Frame& frame, const pmt::pmt_t& report)
{
    const auto& frequencies = frame.frequencies;
    if (frequencies.empty())
        return report;
    return pmt::dict_add(report, pmt::mp("frequencies"),
                         pmt::init_f32vector(frequencies.size(), frequencies));
}

pmt::pmt_t with_errors(const PatternErrors& errors, pmt::pmt_t report)
{
    for (const auto& [name, count] : {std::pair{"bits", errors.bits},
                                      {"bit_errors", errors.bit_errors},
                                      {"raw_bits", errors.raw_bits},
                                      {"raw_bit_errors", errors.raw_bit_errors},
                                      {"codewords", errors.codewords},
                                      {"codeword_errors", errors.codeword_errors}})
        report = pmt::dict_add(report, pmt::mp(name), pmt::from_long(count));
    return report;
}

class receiver_impl : public receiver {
public:
    receiver_impl(const std::string& name, std::unique_ptr<dsp::Demodulator> demodulator,
                  bool only_known)
        : block(name, io_signature::make(1, 1, sizeof(gr_complex)), io_signature::make(0, 1, 1)),
          d_only_known(only_known), d_demodulator(std::move(demodulator))
    {
        set_tag_propagation_policy(TPP_DONT);
        for (const auto& port : {d_packets_port, d_repair_port, d_llrs, d_symbols, d_frames_port,
                                 d_sounding, d_pattern_port})
            message_port_register_out(port);
        message_port_register_in(pmt::mp("design"));
        set_msg_handler(pmt::mp("design"), guarded(d_logger, "design", [this](const auto& design) {
                            set_design(design);
                        }));
    }

    void set_design(pmt::pmt_t message) override
    {
        if (pmt::is_null(message))
            return;
        const auto design = design_from(message, true);
        std::lock_guard lock(d_mutex);
        if (holds(design.id, design.law))
            return;
        if (d_held.size() == kHeldDesigns)
            d_held.pop_front();
        d_held.emplace_back(design.id, design.law);
    }

    void set_tuning(double shift, bool mirrored) override
    {
        std::lock_guard lock(d_mutex);
        d_tuner = dsp::Tuner(shift, mirrored);
    }

    void set_threads(int threads) override
    {
        if (threads < 1 || threads > kMostThreads)
            throw std::invalid_argument("threads must be at most " + std::to_string(kMostThreads) +
                                        " and at least 1, not " + std::to_string(threads));
        std::lock_guard lock(d_mutex);
        d_threads = threads;
    }

    void set_warn_after(double seconds) override
    {
        if (!(seconds >= 0 && seconds <= kLongestSilence))
            throw std::invalid_argument("warn_after must be 0, for never, or up to 1e6 seconds");
        std::lock_guard lock(d_mutex);
        d_warn_after = seconds;
    }

    void set_pattern(bool on) override
    {
        std::lock_guard lock(d_mutex);
        d_is_pattern = on;
    }

    void set_live_rate(double sample_rate) override
    {
        if (!(sample_rate >= 0))
            throw std::invalid_argument("sample_rate must be 0, for a recording, or more");
        std::lock_guard lock(d_mutex);
        d_live_rate = sample_rate;
    }

    pmt::pmt_t counts() override
    {
        std::lock_guard lock(d_mutex);
        auto missing = pmt::make_vector(d_log.gaps.size(), pmt::PMT_NIL);
        for (size_t i = 0; i < d_log.gaps.size(); i++)
            pmt::vector_set(missing, i,
                            pmt::make_tuple(pmt::from_long(d_log.gaps[i].first),
                                            pmt::from_long(d_log.gaps[i].second)));
        auto causes = pmt::make_dict();
        for (int cause = 0; cause < dsp::kCauses; cause++)
            if (const long codewords = d_ledger.codewords()[cause])
                causes = pmt::dict_add(causes, pmt::mp(dsp::kCauseNames[cause]),
                                       pmt::from_long(codewords));
        const double failed_db = d_ledger.failed_snr_db();
        const auto failed = std::isnan(failed_db) ? pmt::PMT_NIL : pmt::from_double(failed_db);
        const double snr = d_frames ? decibels(d_snr_sum / d_frames) : std::nan("");
        auto counts =
            dictionary({{"frames", pmt::from_long(d_frames)},
                        {"soundings", pmt::from_long(d_soundings)},
                        {"packets", pmt::from_long(d_log.packets)},
                        {"bytes", pmt::from_long(d_bytes)},
                        {"repair_packets", pmt::from_long(d_repair_packets)},
                        {"bad_codewords", pmt::from_long(d_bad_codewords)},
                        {"causes", causes},
                        {"failed_snr_db", failed},
                        {"hurried", pmt::from_long(d_hurried)},
                        {"bursts", pmt::from_long(d_bursts)},
                        {"tones", pmt::from_long(d_tones)},
                        {"gain_steps", pmt::from_long(d_gain_steps)},
                        {"unknown_design", pmt::from_long(d_unknown)},
                        {"lost", pmt::from_long(d_log.lost)},
                        {"missing", missing},
                        {"restarts", pmt::from_long(d_log.restarts)},
                        {"checks_passed", pmt::from_long(d_log.checks_passed)},
                        {"checks_failed", pmt::from_long(d_log.checks_failed)},
                        {"last_seen", pmt::from_bool(d_log.last_seen)},
                        {"snr_db", pmt::from_double(snr)},
                        {"design_id", pmt::from_long(d_latest.design_id)},
                        {"seed", pmt::from_long(d_latest.law.seed)},
                        {"scheme", d_frames ? pmt::mp(scheme_of(d_latest)) : pmt::PMT_NIL}});
        if (!d_is_pattern)
            return counts;
        counts = pmt::dict_add(counts, pmt::mp("missed_frames"), pmt::from_long(d_pattern.missed));
        return with_errors(d_pattern.total, counts);
    }

    bool check_topology(int, int outputs) override
    {
        claim_long_buffers(*this, outputs);
        return true;
    }

    bool start() override
    {
        set_output_multiple(1);
        std::lock_guard lock(d_mutex);
        // A finished frame wakes the block, which may be waiting for samples that never come.
        d_queue.emplace(d_threads, d_is_pattern,
                        [scheduler = detail()] { scheduler->d_tpb.notify_msg(); });
        if (d_warn_after && !d_watch)
            d_watch.emplace(d_warn_after, [this] { warn_if_silent(); });
        return true;
    }

    // Every frame whose samples were taken is reported, whatever stopped the flowgraph.
    bool stop() override
    {
        try {
            if (d_queue)
                deliver_jobs(true);
        } catch (const std::exception& error) {
            d_logger->error("a frame was lost while stopping: {}", error.what());
        }
        d_queue.reset();
        d_watch.reset();
        return true;
    }

    // The scheduler does not call a block whose input is empty and has ended. So one sample,
    // though already read, is left there until the end is seen and the last frame is out.
    void forecast(int, gr_vector_int& required) override
    {
        const bool busy = !d_output.empty() || (d_queue && d_queue->is_ready()) ||
                          (d_seen && input_ended(*this, d_seen));
        required[0] = busy ? d_seen : d_seen + 1;
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        d_has_samples = true;
        if (d_output.empty()) {
            const auto began = std::chrono::steady_clock::now();
            const int fresh = available[0] - d_seen;
            d_demodulator->push(tuned(static_cast<const dsp::cf*>(inputs[0]) + d_seen, fresh),
                                fresh);
            const bool ended = input_ended(*this, available[0]);
            if (ended)
                d_demodulator->finish();
            while (auto reading = d_demodulator->take(d_queue->has_workers())) {
                if (reading->frame().header.sounding) {
                    // The design that follows from it must not wait for the data before it.
                    deliver_jobs(d_is_pattern);
                    reading->complete();
                    d_heard_at = d_samples;
                    report_sounding(reading->frame());
                    continue;
                }
                note_design(reading->frame());
                const bool known = is_known(reading->frame().header);
                d_queue->add(std::move(reading), known, d_only_known && !known);
                deliver_jobs(false);
            }
            deliver_jobs(ended);
            d_samples += fresh;
            if (d_is_pattern && d_samples >= d_tell_at)
                tell_pattern();
            measure_load(fresh, std::chrono::steady_clock::now() - began);
            d_seen = !ended;
            consume_each(available[0] - d_seen);
        }
        const int count = std::min<size_t>(room, d_output.size());
        if (count) {
            std::copy_n(d_output.begin(), count, static_cast<uint8_t*>(outputs[0]));
            d_output.erase(d_output.begin(), d_output.begin() + count);
        }
        return count;
    }

private:
    const dsp::cf* tuned(const dsp::cf* samples, int count)
    {
        std::lock_guard lock(d_mutex);
        if (d_tuner.idle())
            return samples;
        d_tuned.resize(count);
        d_tuner.tune(samples, count, d_tuned.data());
        return d_tuned.data();
    }

    void warn_if_silent()
    {
        std::lock_guard lock(d_mutex);
        if (d_frames || d_soundings)
            return;
        const char* advice =
            d_has_samples
                ? "Check that the transmitter has data, and the same waveform and sample rate. "
                  "In a simulation, the channel's Input RMS must be the transmitter's amplitude"
                : "No sample has reached it; check that the transmitter has data to send";
        // GNU Radio's logger writes to standard output, which may be carrying the user's data.
        std::fprintf(stderr, "sbfcast: %s has heard no frame. %s.\n", alias().c_str(), advice);
    }

    void measure_load(int samples, std::chrono::duration<double> busy)
    {
        std::lock_guard lock(d_mutex);
        if (d_live_rate)
            d_load.add(samples / d_live_rate, busy.count());
        d_demodulator->set_hurry(d_live_rate && d_load.must_hurry());
    }

    static const char* scheme_of(const dsp::Header& header)
    {
        return dsp::kSchemes[header.law.scheme].name;
    }

    bool heard(const pmt::pmt_t& port) { return !pmt::is_null(message_subscribers(port)); }

    bool holds(uint32_t id, const dsp::Law& law) const
    {
        return std::any_of(d_held.begin(), d_held.end(), [&](const auto& held) {
            return held.first == id && held.second.seed == law.seed &&
                   held.second.scheme == law.scheme && held.second.rank == law.rank;
        });
    }

    bool is_known(const dsp::Header& header)
    {
        std::lock_guard lock(d_mutex);
        return holds(header.design_id, header.law);
    }

    void deliver_jobs(bool all)
    {
        d_queue->deliver(all, [this](const DecodingJob& job) {
            if (job.is_false_guess())
                return;
            d_heard_at = d_samples;
            deliver(job.reading->frame(), job);
        });
    }

    void note_design(const dsp::Frame& frame)
    {
        if (frame.guessed)
            return;
        if (!d_on_air || d_on_air->design_id != frame.header.design_id)
            d_on_air_since = frame.position;
        d_on_air = frame.header;
        d_is_on_air_fresh = true;
    }

    /// What the last frame since the last sounding was sent with. Its own report may come later.
    pmt::pmt_t take_on_air()
    {
        if (!std::exchange(d_is_on_air_fresh, false))
            return pmt::PMT_NIL;
        return dictionary({{"design_id", pmt::from_long(d_on_air->design_id)},
                           {"design_offset", pmt::from_long(d_on_air_since)},
                           {"modulation", pmt::mp(d_on_air->constellation().name)},
                           {"fec", pmt::mp(dsp::kCodes[d_on_air->code].name)}});
    }

    /// It goes on while nothing is heard, which tells a receiver out of reach from one that left.
    void tell_pattern()
    {
        std::vector<double> rows;
        for (const auto& [id, each] : d_pattern.by_design) {
            for (const long count : {long(id), each.frames, each.bits, each.bit_errors,
                                     each.bit_squares, each.codewords, each.codeword_errors,
                                     each.codeword_squares, each.raw_bits, each.raw_bit_errors})
                rows.push_back(count);
            rows.push_back(std::isfinite(each.snr) ? each.snr : 0);
        }
        message_port_pub(d_pattern_port,
                         dictionary({{"design_id", pmt::from_long(d_latest.design_id)},
                                     {"samples", pmt::from_long(d_samples)},
                                     {"silence", pmt::from_long(d_samples - d_heard_at)},
                                     {"errors", pmt::init_f64vector(rows.size(), rows)}}));
        d_tell_at = d_samples + kPatternSamples;
    }

    void report_sounding(const dsp::Frame& frame)
    {
        // g = h / sqrt(N), since F = I / sqrt(N).
        const int antennas = frame.header.law.rank;
        auto h = frame.channel;
        for (auto& entry : h)
            entry *= std::sqrt(float(antennas));
        {
            std::lock_guard lock(d_mutex);
            d_soundings++;
        }
        const auto report =
            dictionary({{"channel", complex_vector(h)},
                        {"variance", pmt::from_double(antennas * frame.channel_variance)},
                        {"offset", pmt::from_long(frame.position)},
                        {"bursts", pmt::from_long(frame.evidence.bursts)},
                        {"on_air", take_on_air()}});
        message_port_pub(d_sounding, with_frequencies(frame, report));
    }

    void tally(const dsp::Frame& frame, bool refused, int bad, dsp::Cause cause,
               const PatternErrors& errors)
    {
        const dsp::Header& header = frame.header;
        std::lock_guard lock(d_mutex);
        if (refused && !d_unknown++)
            d_logger->warn("refusing frames of design {:08x} ({}, seed {}), which is not held here",
                           header.design_id, scheme_of(header), header.law.seed);
        if (frame.hurried && !d_hurried++)
            d_logger->warn(
                "this computer is falling behind the radio, so frames now get less work, "
                "and may need more SNR; lower the sample rate, or take load off it");
        d_frames++;
        d_snr_sum += frame.snr;
        d_latest = header;
        d_bursts += frame.evidence.bursts;
        d_tones = std::max(d_tones, frame.evidence.tones);
        d_gain_steps += frame.evidence.gain_steps;
        d_ledger.add(frame, bad, cause);
        if (d_is_pattern && !refused)
            d_pattern.add(header.frame, header.design_id, errors);
    }

    void deliver_packets(const dsp::Frame& frame, const std::vector<Packet>& packets, int bad)
    {
        {
            std::lock_guard lock(d_mutex);
            for (const Packet& packet : packets) {
                d_log.add(packet);
                d_bytes += packet.repair ? 0 : packet.size;
                d_payload_bytes += packet.size;
                d_repair_packets += packet.repair;
            }
            d_bad_codewords += bad;
        }
        for (const Packet& packet : packets) {
            if (detail()->noutputs() && !packet.repair)
                d_output.insert(d_output.end(), packet.payload, packet.payload + packet.size);
            const pmt::pmt_t& port = packet.repair ? d_repair_port : d_packets_port;
            if (heard(port))
                message_port_pub(
                    port, pmt::cons(dictionary({{"seq", pmt::from_long(packet.sequence)},
                                                {"last", pmt::from_bool(packet.last)},
                                                {"frame", pmt::from_long(frame.header.frame)}}),
                                    pmt::init_u8vector(packet.size, packet.payload)));
        }
    }

    void deliver(const dsp::Frame& frame, const DecodingJob& job)
    {
        const auto& [reading, known, refused, packets, bad, cause, information, errors] = job;
        const dsp::Header& header = frame.header;
        const bool carries = header.length && !refused;
        deliver_packets(frame, packets, bad);
        tally(frame, refused, bad, cause, errors);
        if (!heard(d_frames_port) && !heard(d_llrs) && !heard(d_symbols))
            return;

        const bool damaged = bad || (carries && frame.symbols.empty());
        const char* status = refused   ? "unknown design"
                             : damaged ? "damaged"
                             : carries ? "ok"
                                       : "idle";
        auto report =
            dictionary({{"frame", pmt::from_long(header.frame)},
                        {"status", pmt::mp(status)},
                        {"offset", pmt::from_long(frame.position)},
                        {"snr_db", pmt::from_double(decibels(frame.snr))},
                        {"frequency_offset", pmt::from_double(frame.frequency)},
                        {"clock_offset_ppm", pmt::from_double(frame.drift * 1e6)},
                        {"mutual_information", pmt::from_double(information)},
                        {"evm", pmt::from_double(frame.evm)},
                        {"bursts", pmt::from_long(frame.evidence.bursts)},
                        {"blanked", pmt::from_double(frame.evidence.blanked)},
                        {"tones", pmt::from_long(frame.evidence.tones)},
                        {"gain_steps", pmt::from_long(frame.evidence.gain_steps)},
                        {"cause", bad ? pmt::mp(dsp::kCauseNames[cause]) : pmt::PMT_NIL},
                        {"channel", complex_vector(frame.channel)},
                        {"design_id", pmt::from_long(header.design_id)},
                        {"known", pmt::from_bool(known)},
                        {"guessed", pmt::from_bool(frame.guessed)},
                        {"scheme", pmt::mp(scheme_of(header))},
                        {"seed", pmt::from_long(header.law.seed)},
                        {"modulation", pmt::mp(dsp::kModulations[header.modulation].name)},
                        {"fec", pmt::mp(dsp::kCodes[header.code].name)},
                        {"packets", pmt::from_long(packets.size())},
                        {"bad_codewords", pmt::from_long(bad)},
                        {"total_packets", pmt::from_long(d_log.packets)},
                        {"total_bytes", pmt::from_long(d_payload_bytes)},
                        {"total_lost", pmt::from_long(d_log.lost)}});
        report = with_frequencies(frame, d_is_pattern ? with_errors(errors, report) : report);
        if (carries && heard(d_llrs))
            message_port_pub(d_llrs,
                             pmt::cons(report, pmt::init_f32vector(frame.llrs.size(), frame.llrs)));
        if (carries && !frame.symbols.empty() && heard(d_symbols))
            message_port_pub(d_symbols, pmt::cons(report, complex_vector(frame.symbols)));
        message_port_pub(d_frames_port, report);
    }

    const pmt::pmt_t d_packets_port = pmt::mp("packets"), d_llrs = pmt::mp("llrs"),
                     d_symbols = pmt::mp("symbols"), d_frames_port = pmt::mp("frames"),
                     d_sounding = pmt::mp("sounding");
    const pmt::pmt_t d_repair_port = pmt::mp("repair"), d_pattern_port = pmt::mp("pattern");
    const bool d_only_known;
    const std::unique_ptr<dsp::Demodulator> d_demodulator;
    /// It exists while the flowgraph runs.
    std::optional<DecodingQueue> d_queue;
    std::vector<uint8_t> d_output;
    std::vector<dsp::cf> d_tuned;
    /// Samples at the head of the input that the demodulator has already: 0 or 1.
    int d_seen = 0;
    /// The last header that was read, and the sample at which its design was first heard.
    std::optional<dsp::Header> d_on_air;
    int64_t d_on_air_since = 0;
    bool d_is_on_air_fresh = false;
    /// Samples read: so far, when a frame was last heard, and when the `pattern` port is next due.
    int64_t d_samples = 0, d_heard_at = 0, d_tell_at = 0;
    std::atomic<bool> d_has_samples = false;

    /// Guards what other threads read or set: everything below.
    std::mutex d_mutex;
    std::deque<std::pair<uint32_t, dsp::Law>> d_held;
    dsp::Tuner d_tuner;
    int d_threads = 1;
    double d_live_rate = 0;
    LoadMeter d_load;
    long d_hurried = 0;
    SequenceLog d_log;
    bool d_is_pattern = false;
    PatternLog d_pattern;
    dsp::Header d_latest;
    long d_frames = 0, d_soundings = 0, d_bytes = 0, d_bad_codewords = 0, d_unknown = 0;
    long d_repair_packets = 0;
    long d_bursts = 0, d_gain_steps = 0;
    /// The most in one frame.
    int d_tones = 0;
    dsp::LossLedger d_ledger;
    /// Of plain and repair packets together.
    long d_payload_bytes = 0;
    double d_snr_sum = 0;
    double d_warn_after = 0;
    /// It is last, so that it ends before what it reads.
    std::optional<SilenceWatch> d_watch;
};

} // namespace

receiver::sptr make_receiver(const std::string& name, std::unique_ptr<dsp::Demodulator> demodulator,
                             pmt::pmt_t design, bool only_known)
{
    auto block = gnuradio::make_block_sptr<receiver_impl>(name, std::move(demodulator), only_known);
    block->set_design(design);
    return block;
}

} // namespace gr::sbfcast
