// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/frame_scanner.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Fewer positions are not worth a scan. The shortest body is longer, so no frame waits on this.
constexpr int kMinScan = 1024;
/// After a frame, the next is first sought within this many samples of its end.
constexpr int kSlack = 32;
constexpr int kLookAhead = Detector::kSpan + kMargin;
/// A frame cut off before this many periods holds nothing worth the estimate.
constexpr int kLeastPeriods = 4;
/// Room for an ordinary frame and a long push, so that only a longer frame makes the store grow.
constexpr int kStore = 3 << 16;

/// Frames in a row that may be guessed without their pilots showing.
constexpr int kGuesses = 3;
/// A guess carries its timing and its carrier over from a frame that was itself at the edge of a
/// fade. They are trusted no more than those of the weakest preamble that is read, near -10 dB.
constexpr double kGuessedTimingDeviation = 0.09;  // symbols
constexpr double kGuessedFrequencyRange = 2.4e-3; // turns a symbol

} // namespace

FrameScanner::FrameScanner(double max_offset) : d_store(kMargin, kStore), d_detector(max_offset) {}

int64_t FrameScanner::oldest_needed() const
{
    int64_t oldest = d_scanned;
    if (d_acquired)
        oldest = d_acquired->position;
    else if (d_tried < d_candidates.size())
        oldest = d_candidates[d_tried].position;
    if (d_guesses_left)
        oldest = std::min(oldest, d_guess.position);
    return oldest - kMargin;
}

int64_t FrameScanner::readable() const
{
    return d_store.end() ? *d_store.end() + kSlack : d_store.stored() - kMargin;
}

void FrameScanner::push(const cf* samples, int count)
{
    // A stream that goes on after its end does not follow on from the last frame.
    if (count && d_store.end())
        d_guesses_left = 0;
    d_store.push(samples, count, oldest_needed());
}

void FrameScanner::finish() { d_store.finish(kMinScan + kMargin, oldest_needed()); }

std::shared_ptr<Reading> FrameScanner::take(bool lasting)
{
    d_lasting = lasting;
    for (;;) {
        acquire();
        if (guess_is_due()) {
            if (read_guess())
                return d_bodies.latest();
            continue;
        }
        if (!d_acquired)
            return nullptr;
        const int periods = periods_at_hand();
        if (periods < periods_of(d_acquired->header) && !d_store.end())
            return nullptr;
        const bool found = read_acquired(periods);
        d_acquired.reset();
        if (found)
            return d_bodies.latest();
    }
}

void FrameScanner::acquire()
{
    while (!d_acquired) {
        if (d_tried < d_candidates.size()) {
            const Candidate& candidate = d_candidates[d_tried++];
            d_acquired = d_header_reader.read(d_store.at(candidate.position), candidate);
        } else if (!scan()) {
            return;
        }
    }
}

bool FrameScanner::scan()
{
    const int64_t ready = d_store.stored() - kLookAhead - d_scanned;
    if (ready < kMinScan)
        return false;
    const int count = std::min<int64_t>(ready, d_frame_due ? 2 * kSlack : Detector::kMaxPositions);
    d_candidates.clear();
    d_tried = 0;
    const cf* samples =
        d_cleaner.for_search(d_store.at(d_scanned - kMargin), kMargin + count + kLookAhead);
    d_detector.scan(samples + kMargin, d_scanned, count, d_candidates);
    d_scanned += count;
    d_frame_due = false;
    return true;
}

int FrameScanner::periods_at_hand() const
{
    const Header& header = d_acquired->header;
    const int64_t body_samples = readable() - d_acquired->body_position();
    return std::min<int64_t>(periods_of(header), body_samples / (2 * period_length(header)));
}

const PlacedFrame* FrameScanner::read(const Acquisition& acquisition, int periods)
{
    Body& body = d_bodies.spare();
    body.result.hurried = d_hurry;
    const int symbols = kPreambleLength + periods * period_length(acquisition.header);
    const cf* samples =
        body.hold(d_store.at(acquisition.position - kMargin), 2 * (symbols + kMargin), d_lasting);
    if (!body.reader.read(samples + kMargin, acquisition, periods, body.result))
        return nullptr;
    d_drift = body.result.drift;
    return &body.result;
}

bool FrameScanner::read_acquired(int periods)
{
    const Acquisition& acquired = *d_acquired;
    const bool sounding = acquired.header.sounding;
    if (periods < (sounding ? periods_of(acquired.header) : kLeastPeriods))
        return false;
    const PlacedFrame* frame = read(acquired, periods);
    if (!frame)
        return false;

    // If samples were lost, the next frame began inside this one.
    d_frame_due = frame->ends_well;
    d_scanned = d_frame_due ? std::llround(frame->end) - kSlack : acquired.body_position();
    d_candidates.clear();

    if (!sounding) {
        d_guess = acquired;
        d_guess.guessed = true;
        d_guess.header = frame->header;
        d_guess.frequency = frame->frequency;
        d_guess.frequency_range = kGuessedFrequencyRange;
        d_guess.timing_variance = kGuessedTimingDeviation * kGuessedTimingDeviation;
    }
    expect(frame->end, kGuesses);
    return true;
}

void FrameScanner::expect(double start, int guesses)
{
    d_guess.position = std::llround(start);
    d_guess.timing = (start - d_guess.position) / 2;
    // Only a packet's CRC can bear a guess out, so a frame without packets is never guessed.
    const bool has_packets = d_guess.header.codewords();
    d_guesses_left = has_packets ? guesses : 0;
}

bool FrameScanner::guess_is_due()
{
    const int64_t end = d_guess.position + 2 * symbols_of(d_guess.header);
    if (d_acquired && d_acquired->position < end - kSlack)
        d_guesses_left = 0;
    return d_guesses_left && end <= readable();
}

bool FrameScanner::read_guess()
{
    Header& header = d_guess.header;
    header.frame = (header.frame + 1) % kFrameNumbers;
    d_header_reader.rebuild_preamble(d_guess);
    if (const PlacedFrame* frame = read(d_guess, periods_of(header))) {
        expect(frame->end, kGuesses);
        return true;
    }
    const double length = 2 * symbols_of(header) * (1 + d_drift);
    expect(d_guess.position + 2 * d_guess.timing + length, d_guesses_left - 1);
    return false;
}

} // namespace gr::sbfcast::dsp::single_carrier
