// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/frame_scanner.h"

#include <algorithm>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The samples that a candidate may need, before and after the detector's place.
constexpr int kBehind = Detector::kOldest + 2 * PreambleReader::kMargin;
constexpr int kAhead = 4 * kStandard.length();

/// A frame starts within this many samples of where it is expected.
constexpr int kSlack = 32;
/// Frames in a row that may be guessed without their pilots showing.
constexpr int kGuesses = 2;

/// The search takes tones out of up to this many samples at a time. Where a frame has just ended,
/// it takes only enough to find the next.
constexpr int kSearched = 1 << 14;
constexpr int kSearchedAfterFrame = 2 * (kBehind + kAhead);

/// Room for three ordinary frames, so that the store is seldom moved up.
constexpr int kStore = 1 << 18;

} // namespace

FrameScanner::FrameScanner(double max_offset)
    : d_store(kBehind, kStore), d_preamble_reader(max_offset)
{
}

int64_t FrameScanner::oldest_needed() const
{
    int64_t oldest = d_scanned - kBehind;
    if (d_acquired)
        oldest = std::min<int64_t>(oldest, d_acquired->start - 1);
    if (d_guesses)
        oldest = std::min<int64_t>(oldest, d_guess.start - 1);
    return oldest;
}

void FrameScanner::push(const cf* samples, int count)
{
    // A stream that goes on after its end does not follow on from the last frame.
    if (count && d_store.end()) {
        d_scanned = std::min(d_scanned, *d_store.end());
        d_detector = {};
        d_searched_end = 0;
        d_guesses = 0;
    }
    d_store.push(samples, count, oldest_needed());
}

// The zeros carry the detector past the last frame.
void FrameScanner::finish() { d_store.finish(kBehind + kAhead, oldest_needed()); }

const cf* FrameScanner::without_tones(int64_t position)
{
    if (d_scanned + kAhead > d_searched_end) {
        d_searched_first = d_scanned - kBehind;
        const int most = std::exchange(d_after_frame, false) ? kSearchedAfterFrame : kSearched;
        d_searched_end = std::min(d_store.stored(), d_searched_first + most);
        const cf* stored = d_store.at(d_searched_first);
        const cf* cleaned = d_search_cleaner.for_search(stored, d_searched_end - d_searched_first);
        d_searched = cleaned == stored ? nullptr : cleaned;
    }
    const bool is_cleaned = d_searched && position >= d_searched_first;
    return is_cleaned ? d_searched + (position - d_searched_first) : d_store.at(position);
}

std::optional<Acquisition> FrameScanner::read_preamble(int64_t first, Candidate candidate)
{
    const cf* samples = without_tones(first);
    if (auto acquisition = d_preamble_reader.read(samples, candidate.turns, candidate.is_sure))
        return acquisition;
    const Cleaned& cleaned = d_preamble_cleaner.clean(samples, PreambleReader::kSpan, 0);
    return cleaned.samples == samples
               ? std::nullopt
               : d_preamble_reader.read(cleaned.samples, candidate.turns, candidate.is_sure);
}

void FrameScanner::scan()
{
    const auto candidate = d_detector.push(without_tones(d_scanned));
    d_scanned += kBlock;
    if (!candidate)
        return;
    const int64_t first = d_scanned - candidate->age - PreambleReader::kMargin;
    d_acquired = read_preamble(first, *candidate);
    if (d_acquired)
        d_acquired->start += first;
}

bool FrameScanner::guess_is_due() const
{
    // A preamble that the detector has yet to report would start after this.
    const double clear = d_acquired ? d_acquired->start : d_scanned - Detector::kOldest;
    return d_guesses && clear >= d_guess.start + d_guess.frame.length() - kSlack;
}

std::optional<int> FrameScanner::symbols_heard(const Acquisition& acquisition) const
{
    const Description& frame = acquisition.frame;
    if (d_store.end()) {
        const double body = *d_store.end() + kSlack - acquisition.start - frame.lead();
        return std::min<int64_t>(frame.symbols(), body / frame.numerology.length());
    }
    if (d_store.stored() < acquisition.start + frame.length() + BodyReader::kMargin)
        return std::nullopt;
    return frame.symbols();
}

bool FrameScanner::read(const Acquisition& acquisition, int heard)
{
    const Description& frame = acquisition.frame;
    const int64_t first = std::floor(acquisition.start);
    Acquisition local = acquisition;
    local.start -= first;
    // Less than a period has not met every subcarrier.
    const bool enough =
        heard == frame.symbols() || (heard >= frame.numerology.period && !frame.header.sounding);
    const BodyReader& last = d_bodies.latest()->reader;
    Body& body = d_bodies.spare();
    body.reader.follow(last);
    body.result.hurried = d_hurry;
    const int count = frame.lead() + heard * frame.numerology.length() + BodyReader::kMargin;
    const bool found = enough && body.reader.read(body.hold(d_store.at(first), count, d_lasting),
                                                  local, heard, body.result);
    body.result.position = std::llround(acquisition.start + body.reader.path_offset());
    // The search goes on through the frame, whose tones are gone already.
    if (d_after_frame)
        d_searched_end = 0;
    d_after_frame = found && body.result.evidence.tones;
    if (d_after_frame) {
        d_searched = body.reader.cleaned().samples;
        d_searched_first = first;
        d_searched_end = first + count;
    }

    const double end = acquisition.start + frame.length() * (1 + (found ? body.result.drift : 0));
    if (!frame.header.sounding) {
        const bool checked = frame.header.codewords();
        d_guesses = !checked ? 0 : found ? kGuesses : std::max(d_guesses - 1, 0);
        d_guess = acquisition;
        d_guess.guessed = true;
        d_guess.frame.header.frame = (frame.header.frame + 1) % kFrameNumbers;
        if (found)
            d_guess.frequency = body.result.frequency;
    }
    d_guess.start = end;
    return found;
}

std::shared_ptr<Reading> FrameScanner::take(bool lasting)
{
    d_lasting = lasting;
    for (;;) {
        if (guess_is_due()) {
            const Acquisition guess = d_guess;
            if (read(guess, *symbols_heard(guess)))
                return d_bodies.latest();
        } else if (d_acquired) {
            const auto heard = symbols_heard(*d_acquired);
            if (!heard)
                return nullptr;
            if (read(*std::exchange(d_acquired, std::nullopt), *heard))
                return d_bodies.latest();
        } else if (d_scanned + kAhead <= d_store.stored()) {
            scan();
        } else {
            return nullptr;
        }
    }
}

} // namespace gr::sbfcast::dsp::ofdm
