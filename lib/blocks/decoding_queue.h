// SPDX-License-Identifier: GPL-3.0-or-later
// Frames on their way from a demodulator to packets, on any number of threads.
//
// One thread owns the queue: it adds frames, and takes them out in the same order. Workers decode
// them meanwhile, a whole frame each, so no result depends on who did it. The queue is short, and
// the owner decodes too once it is full. That is the back-pressure, and it shares the work evenly.
#pragma once

#include "link/packet_codec.h"
#include "link/pattern.h"
#include "waveform/diagnosis.h"

#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>

namespace gr::sbfcast {

struct DecodingJob {
    std::shared_ptr<dsp::Reading> reading;
    /// Whether the receiver holds the frame's design, and whether it refuses the frame for that.
    bool known = false, refused = false;

    /// The packets that passed their CRC, the codewords outside them, and why those were lost.
    std::vector<Packet> packets;
    int bad = 0;
    dsp::Cause cause = dsp::kNoise;
    /// The mutual information of a coded bit.
    float information = 0;
    /// Empty unless the frame was taken for the test pattern.
    PatternErrors errors;

    /// A guess that no packet or codeword bears out was no frame, and has lost nothing.
    bool is_false_guess() const
    {
        return reading->frame().guessed && packets.empty() &&
               errors.codeword_errors == errors.codewords;
    }
};

class DecodingQueue {
public:
    /// `threads` counts the owner. A worker calls `on_done` after each frame.
    DecodingQueue(int threads, bool is_pattern, std::function<void()> on_done);
    ~DecodingQueue();

    bool has_workers() const { return !d_workers.empty(); }

    /// There is always room, if deliver() is called after each.
    void add(std::shared_ptr<dsp::Reading> reading, bool known, bool refused);

    /// Gives the finished jobs to `take`, in order. It goes on, decoding or waiting, until there is
    /// room for another; with `all`, until none is left. It throws what a job threw.
    void deliver(bool all, const std::function<void(const DecodingJob&)>& take);

    /// Whether deliver() would give a job at once.
    bool is_ready();

private:
    struct Slot : DecodingJob {
        void run();

        PacketDecoder decoder;
        std::optional<Pattern> pattern;
        std::exception_ptr failure;
        bool done = false;
    };

    Slot& slot(size_t number) { return d_slots[number % d_slots.size()]; }
    /// Runs the oldest job that nobody has begun, with the lock released meanwhile.
    void run_next(std::unique_lock<std::mutex>& lock);
    void work();
    void stop_workers();

    const std::function<void()> d_on_done;
    std::vector<Slot> d_slots;
    std::vector<std::thread> d_workers;

    /// Guards all below, and each slot's `done`.
    std::mutex d_mutex;
    std::condition_variable d_job_added, d_job_done;
    /// How many jobs have got so far.
    size_t d_added = 0, d_begun = 0, d_delivered = 0;
    bool d_stopping = false;
};

} // namespace gr::sbfcast
