// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/frame_scanner.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

/// Fewer positions are not worth a scan. The shortest body is longer, so no frame waits on this.
constexpr int kMinScan = 1024;
/// After a frame, the next is first sought within this many samples of its end.
constexpr int kSlack = 32;
constexpr int kLookAhead = Detector::kSpan + kMargin;
/// A frame cut off before this many periods holds nothing worth the estimate.
constexpr int kLeastPeriods = 4;

/// Frames in a row that may be guessed without their pilots showing.
constexpr int kGuesses = 3;

/// Room for an ordinary frame and a long push, so that only a longer frame makes the store grow.
constexpr int kStore = 3 << 16;

FrameScanner::FrameScanner(double max_offset)
    : d_detector(max_offset), d_samples(kStore), d_first(-kMargin)
{
    std::fill_n(make_room(kMargin), kMargin, 0);
}

cf* FrameScanner::make_room(int count)
{
    if (d_size + count > int(d_samples.size())) {
        int64_t needed = d_tried < d_candidates.size() ? d_candidates[d_tried].position : d_scanned;
        needed = d_acquired ? d_acquisition.position : needed;
        needed = (d_guesses ? std::min(needed, d_guess.position) : needed) - kMargin;
        const int stale = std::clamp<int64_t>(needed - d_first, 0, d_size);
        d_size -= stale, d_first += stale;
        std::copy_n(d_samples.begin() + stale, stale ? d_size : 0, d_samples.begin());
        if (d_size + count > int(d_samples.size()))
            d_samples.resize(2 * (d_size + count));
    }
    d_size += count;
    return d_samples.data() + d_size - count;
}

void FrameScanner::push(const cf* samples, int count)
{
    if (count && d_end) {
        // The stream goes on after all, so the padding goes.
        d_size = *d_end - d_first;
        d_end.reset();
        d_guesses = 0;
    }
    copy_finite(samples, count, make_room(count));
}

void FrameScanner::finish()
{
    if (d_end)
        return;
    d_end = stored();
    std::fill_n(make_room(kMinScan + kMargin), kMinScan + kMargin, 0);
}

bool FrameScanner::scan()
{
    const int64_t ready = stored() - kLookAhead - d_scanned;
    if (ready < kMinScan)
        return false;
    const int count = std::min<int64_t>(ready, d_frame_due ? 2 * kSlack : Detector::kMaxPositions);
    d_candidates.clear();
    d_tried = 0;
    d_detector.scan(at(d_scanned), d_scanned, count, d_candidates);
    d_scanned += count;
    d_frame_due = false;
    return true;
}

void FrameScanner::acquire()
{
    while (!d_acquired) {
        if (d_tried < d_candidates.size()) {
            const Candidate& candidate = d_candidates[d_tried++];
            d_acquired = d_reader.read(at(candidate.position), candidate, d_acquisition);
        } else if (!scan()) {
            return;
        }
    }
}

int64_t FrameScanner::readable() const { return d_end ? *d_end + kSlack : stored() - kMargin; }

void FrameScanner::expect(double start, int guesses)
{
    d_guess.position = std::llround(start);
    d_guess.timing = (start - d_guess.position) / 2;
    const Header& header = d_guess.header;
    d_guesses = d_guess.guessed && header.length && header.code != kExternal ? guesses : 0;
}

bool FrameScanner::guess_is_due()
{
    const int64_t end = d_guess.position + 2 * symbols_of(d_guess.header);
    if (d_guesses && d_acquired && d_acquisition.position < end - kSlack)
        d_guesses = 0;
    return d_guesses && end <= readable();
}

bool FrameScanner::try_guess()
{
    Header& header = d_guess.header;
    header.frame = (header.frame + 1) % kFrameNumbers;
    d_reader.rebuild_preamble(d_guess);
    const bool found =
        d_body_reader.read(at(d_guess.position), d_guess, periods_of(header), d_frame);
    const double length = 2 * symbols_of(header) * (1 + d_frame.drift);
    if (found)
        expect(d_frame.end, kGuesses);
    else
        expect(d_guess.position + 2 * d_guess.timing + length, d_guesses - 1);
    return found;
}

const Frame* FrameScanner::next()
{
    for (;;) {
        acquire();
        if (guess_is_due()) {
            if (try_guess())
                return &d_frame;
            continue;
        }
        if (!d_acquired)
            return nullptr;
        const Header& header = d_acquisition.header;
        const int64_t body = d_acquisition.position + 2 * kPreambleLength;
        const int periods = std::min<int64_t>(periods_of(header),
                                              (readable() - body) / (2 * period_length(header)));
        if (periods < periods_of(header) && !d_end)
            return nullptr;
        d_acquired = false;
        if (periods < kLeastPeriods || (header.sounding && periods < periods_of(header)) ||
            !d_body_reader.read(at(d_acquisition.position), d_acquisition, periods, d_frame))
            continue;

        // If samples were lost, the next frame began inside this one.
        d_frame_due = d_frame.ends_well;
        d_scanned = d_frame_due ? std::llround(d_frame.end) - kSlack : body;
        d_candidates.clear();
        if (!header.sounding) {
            d_guess = d_acquisition;
            d_guess.header = d_frame.header, d_guess.frequency = d_frame.frequency;
            // A low SNR makes the demodulator doubt the timing and the frequency enough.
            d_guess.guessed = true, d_guess.snr = 0.1f;
        }
        expect(d_frame.end, kGuesses);
        return &d_frame;
    }
}

} // namespace gr::sbfcast::dsp::single_carrier
