// SPDX-License-Identifier: GPL-3.0-or-later
// The front end that the receivers share: takes tones, bursts and gain steps out of samples.
//
// It works on a stored span and remembers nothing. So it adds no delay, needs no time to settle,
// and sees what follows a sample as well as what came before. Clean samples pass untouched.
//
// A strong tone hides bursts, and bursts spoil a tone's envelope, so the two searches take turns.
#pragma once

#include "front_end/evidence.h"
#include "front_end/power_profile.h"
#include "front_end/tone_canceller.h"
#include "front_end/tone_finder.h"

namespace gr::sbfcast::dsp {

/// A span that was multiplied by `gain` to bring it to the level of the first.
struct Levelled : Span {
    float gain;
};

struct Cleaned {
    /// The input itself if nothing was found. Otherwise a copy, which is also free of DC.
    const cf* samples = nullptr;
    /// These are zero now. In order, and apart.
    std::vector<Span> bursts;
    /// Empty if the level has no step; otherwise these cover all the samples. A burst that is too
    /// long to blank is among them, and only pilots can tell it from a step of gain.
    std::vector<Levelled> levelled;
    /// The counts, `blanked` and `tone_power`.
    Evidence evidence;
    /// The signal that went with the tones, over the power that is left.
    float tone_residue = 0;
};

/// Those of the levelled spans that were bursts after all, from the SNR that pilots show in each.
/// It is NaN where they are too few.
std::vector<Span> drowned_spans(const std::vector<Levelled>& spans, const std::vector<float>& snrs);

class Cleaner {
public:
    /// The defaults blank 2 ms at 1 MS/s, and level steps from 4 dB on. A signal whose power is
    /// steadier than the single carrier's can show smaller ones.
    static constexpr int kLongestBurst = 2048;
    static constexpr float kLeastStep = 2.5f;

    explicit Cleaner(int longest_burst = kLongestBurst, float least_step = kLeastStep)
    {
        set_limits(longest_burst, least_step);
    }

    void set_limits(int longest_burst, float least_step)
    {
        d_profile.set_limits(longest_burst, least_step);
    }

    /// In the first `uneven` samples the power jumps by design, as from beam to beam in a
    /// preamble, so only strong bursts are found there. The result holds until the next call.
    /// Without `levels`, steps of the power are left in: deep fades look like them.
    const Cleaned& clean(const cf* samples, int count, int uneven, bool levels = true);

    const Cleaned& result() const { return d_result; }

    /// Goes on from clean() with what a receiver's pilots have shown: further bursts, and further
    /// steps, in order. This empties `levelled`.
    const Cleaned& revise(const std::vector<Span>& bursts, const std::vector<LevelStep>& steps);

    /// Sets `clipped` and `missing`, from the samples that clean() was given last.
    void examine(Evidence& evidence);

    /// Only removes the tones that could hide a preamble, at a fraction of the cost. This ends
    /// the result of clean().
    const cf* for_search(const cf* samples, int count);

private:
    void begin(const cf* samples, int count);
    /// Fills the working copy with the input, less `offset`.
    void copy(cf offset);
    /// Finds the bursts in the working copy, and keeps the tone canceller from them.
    void find_bursts(int uneven);
    /// Starts to cancel the tones that the working copy shows, and returns whether any was new.
    bool add_tones(int windows);
    void blank_padding();
    void prepare_canceller();
    /// Among the tones from number `first` on.
    void separate_neighbours(int first);
    void drop_false_tones();
    void split_pairs();
    void cancel_tones(int uneven);
    /// Blanks the bursts, undoes d_steps, and makes the working copy the result.
    void level();
    /// Zeroes the bursts in a span and removes its DC, after which it is multiplied by `gain`.
    void finish(Span span, float gain);

    const cf* d_input = nullptr;
    int d_count = 0;
    /// The input less any zeros at its ends, which are padding and hold no tone.
    Span d_live = {};
    PowerProfile d_profile;
    ToneFinder d_finder;
    ToneCanceller d_canceller;
    /// The first d_result.evidence.tones are in use, and the others keep their memory.
    std::vector<Tone> d_tones;
    std::vector<LevelStep> d_steps;
    std::vector<cf> d_work = with_room<cf>(kFrameRoom);
    Cleaned d_result;
};

} // namespace gr::sbfcast::dsp
