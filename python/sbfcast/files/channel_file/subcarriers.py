# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a file's subcarriers lie. A position is an offset from the carrier, in subcarriers.

The file's own numbers or frequencies decide. Without them the third axis ascends, unless the
response shows the order of an FFT: the carrier first, and the negative frequencies last.
"""

import logging
from dataclasses import dataclass

import numpy as np

log = logging.getLogger(__name__)

# Powers over the median subcarrier's. Rayleigh fading passes the second once in a million.
_NULL, _JUNK = 0.01, 20.0
_FEWEST_TO_JUDGE = 8
# The band's two edges meet where a step is this many times any other, in power.
_JUMP = 4.0
# The step across a carrier that is left out is twice as long, so it has four times the power.
_JOINED = 6.0


@dataclass(frozen=True)
class Subcarriers:
    """All that a file stores: users x antennas x subcarriers, and any labels of that last axis."""

    cube: np.ndarray
    labels: np.ndarray | None = None
    are_frequencies: bool = False

    def __len__(self) -> int:
        return self.cube.shape[2]

    def junk(self) -> np.ndarray:
        """Which are far too strong. Nexmon leaves such values in the subcarriers not sent."""
        return self._relative_power() > _JUNK

    def positions(self, is_whole_fft: bool = False) -> np.ndarray:
        """`is_whole_fft` says that they span the sample rate, and so may be in either order."""
        if self.labels is None or len(self) == 1:
            return self._by_response(is_whole_fft)
        numbers = self.labels
        if self.are_frequencies:
            # Printed frequencies are rounded, so the least step is a mean of those that are alike.
            steps = np.diff(np.sort(numbers))
            step = steps[steps < 1.5 * steps.min()].mean()
            log.info("the file's frequencies are used, and --spacing is their step of %.6g", step)
            numbers = numbers / step
        elif not np.allclose(np.diff(numbers), 1):
            log.info("the file's subcarrier numbers are used, and --spacing is a step of 1 in them")
        if numbers.min() < 0:
            return numbers
        step = numbers[1] - numbers[0]
        if step > 0 and np.allclose(np.diff(numbers), step) and not self.are_frequencies:
            return np.asarray(step * self._by_response(is_whole_fft))
        return _from_bins(numbers)

    def _relative_power(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            power = np.nansum(np.abs(self.cube) ** 2, axis=(0, 1))
            return np.asarray(power / np.median(power[power > 0]) if power.any() else power)

    def _by_response(self, is_whole_fft: bool) -> np.ndarray:
        count, power = len(self), self._relative_power()
        centred = np.arange(count) - (count - 1) / 2
        unused = (power < _NULL) | (power > _JUNK)
        if np.count_nonzero(~unused) < _FEWEST_TO_JUDGE:
            return centred
        # An FFT has two runs of unused bins, and the guard band is longer than that at the carrier.
        middle, ends = _run_around(unused, count // 2), _run_around(unused, 0)
        if middle > max(ends, 2) and (ends or count % 2 == 0):
            _tell_of_fft_order("the guard band is in the middle")
            return np.fft.fftfreq(count, 1 / count)
        if ends > 2:
            return np.arange(count) - count // 2 if middle else centred

        # A response is smooth, and steps[k] is the power of its change from k - 1 to k.
        used = self.cube[:, :, ~unused]
        steps = np.nansum(np.abs(used - np.roll(used, 1, axis=2)) ** 2, axis=(0, 1))
        half = np.count_nonzero(~unused[: (count + 1) // 2]) % len(steps)
        usual = np.delete(steps, [0, half]).max()
        do_ends_join = steps[0] < _JOINED * usual
        if do_ends_join and steps[half] > _JUMP * max(usual, steps[0] / 2):
            _tell_of_fft_order("the response jumps in the middle, and its ends join")
            return np.fft.ifftshift(centred)
        if do_ends_join and is_whole_fft:
            log.warning(
                "nothing shows the order of the subcarriers, so they are taken to ascend; "
                "if they are in FFT order, give --positions 0:%d,-%d:-1",
                *((count - 1) // 2, count // 2),
            )
        return centred


def _from_bins(numbers: np.ndarray) -> np.ndarray:
    """Numbers from 0 up are centred on the carrier, unless they are like 1 to 26 and 38 to 63."""
    ordered = np.sort(numbers)
    steps, size = np.diff(ordered), 2 ** np.ceil(np.log2(ordered[-1] + 1))
    widest = steps.argmax()
    around_ends = size - ordered[-1] + ordered[0]
    is_in_middle = ordered[widest] < size / 2 <= ordered[widest + 1]
    if is_in_middle and steps[widest] > max(around_ends, 2 * np.median(steps)):
        _tell_of_fft_order(f"their numbers skip the middle of {size:.0f} bins")
        return np.where(numbers < size / 2, numbers, numbers - size)
    return np.asarray(numbers - (ordered[0] + ordered[-1]) / 2)


def _run_around(flags: np.ndarray, index: int) -> int:
    """The length of the run of true flags that holds this index, on a circle."""
    turned = np.roll(flags, -index)
    return int(turned.argmin() + turned[::-1].argmin()) if turned[0] else 0


def _tell_of_fft_order(sign: str) -> None:
    log.warning("the subcarriers are read in FFT order, since %s; if not, give --positions", sign)
