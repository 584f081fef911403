// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/decoding_queue.h"

#include "fec/llrs.h"

#include <utility>

namespace gr::sbfcast {

void DecodingQueue::Slot::run()
{
    reading->complete();
    const dsp::Frame& frame = reading->frame();
    const dsp::Header& header = frame.header;
    packets.clear();
    bad = 0;
    errors = {};
    cause = dsp::kNoise;
    if (header.sounding || !header.codewords() || refused) {
        information = dsp::mutual_information(frame.llrs.data(), frame.llrs.size());
        return;
    }
    if (pattern)
        errors = pattern->check(header, header.design_id, frame.llrs.data());
    else
        packets = decoder.decode(header, frame.llrs.data());
    if (is_false_guess())
        return;
    errors.snr = frame.snr;
    bad = pattern ? errors.codeword_errors : decoder.bad_codewords();
    information = pattern ? dsp::mutual_information(frame.llrs.data(), frame.llrs.size())
                          : decoder.information(header, frame.llrs.data());
    if (bad) {
        reading->examine();
        cause = dsp::likeliest_cause(frame);
    }
}

// Two jobs a thread keep the workers busy while the owner does one.
DecodingQueue::DecodingQueue(int threads, bool is_pattern, std::function<void()> on_done)
    : d_on_done(std::move(on_done)), d_slots(threads > 1 ? 2 * threads : 1)
{
    if (is_pattern)
        for (Slot& each : d_slots)
            each.pattern.emplace();
    try {
        for (int i = 1; i < threads; i++)
            d_workers.emplace_back([this] { work(); });
    } catch (...) {
        stop_workers();
        throw;
    }
}

DecodingQueue::~DecodingQueue() { stop_workers(); }

void DecodingQueue::stop_workers()
{
    std::unique_lock lock(d_mutex);
    d_stopping = true;
    lock.unlock();
    d_job_added.notify_all();
    for (auto& worker : d_workers)
        worker.join();
}

void DecodingQueue::add(std::shared_ptr<dsp::Reading> reading, bool known, bool refused)
{
    std::unique_lock lock(d_mutex);
    Slot& job = slot(d_added++);
    job.reading = std::move(reading);
    job.known = known;
    job.refused = refused;
    lock.unlock();
    d_job_added.notify_one();
}

void DecodingQueue::run_next(std::unique_lock<std::mutex>& lock)
{
    Slot& job = slot(d_begun++);
    lock.unlock();
    try {
        job.run();
    } catch (...) {
        job.failure = std::current_exception();
    }
    lock.lock();
    job.done = true;
}

void DecodingQueue::work()
{
    for (;;) {
        std::unique_lock lock(d_mutex);
        d_job_added.wait(lock, [&] { return d_stopping || d_begun < d_added; });
        if (d_stopping)
            return;
        run_next(lock);
        lock.unlock();
        d_job_done.notify_one();
        d_on_done();
    }
}

void DecodingQueue::deliver(bool all, const std::function<void(const DecodingJob&)>& take)
{
    const size_t most_left = all ? 0 : d_slots.size() - 1;
    std::unique_lock lock(d_mutex);
    for (;;) {
        Slot& oldest = slot(d_delivered);
        if (oldest.done) {
            oldest.done = false;
            d_delivered++;
            lock.unlock();
            if (oldest.failure)
                std::rethrow_exception(std::exchange(oldest.failure, nullptr));
            take(oldest);
            lock.lock();
        } else if (d_added - d_delivered <= most_left) {
            // A slot keeps its reading until it is needed again, so the demodulator makes all its
            // readings in the first few frames. If they went back at once, it would add another,
            // with megabytes of buffers, whenever the workers were later than ever before.
            slot(d_added).reading.reset();
            return;
        } else if (d_begun < d_added) {
            run_next(lock);
        } else {
            d_job_done.wait(lock);
        }
    }
}

bool DecodingQueue::is_ready()
{
    std::lock_guard lock(d_mutex);
    return slot(d_delivered).done;
}

} // namespace gr::sbfcast
