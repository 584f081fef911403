# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the SNR at which a link's share of lost packets falls through a target."""

import math

MOST_STEPS = 60
# A loss this high is far from the waterfall, so the walk takes two steps at once.
HOPELESS = 0.7
# A point with no loss counts as this share of the target, so that it has a logarithm.
LEAST_SHARE = 0.02


def threshold_db(loss_at, start_db, target, step_db):
    """Walks from `start_db` to the two SNRs on either side of the target, and interpolates the
    logarithm of `loss_at(snr_db)` between them. Infinite if the loss never crosses the target."""
    snr_db, loss = start_db, loss_at(start_db)
    for _ in range(MOST_STEPS):
        step = step_db * (2 if loss > HOPELESS else 1 if loss > target else -1)
        following = loss_at(snr_db + step)
        if (following > target) != (loss > target):
            before, after = (
                math.log(max(each / target, LEAST_SHARE)) for each in (loss, following)
            )
            return snr_db + step * before / (before - after)
        snr_db, loss = snr_db + step, following
    return math.inf
