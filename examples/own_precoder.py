# SPDX-License-Identifier: GPL-3.0-or-later
"""A precoder of your own, beside three built-in schemes. docs/own-precoder.md explains it.

python own_precoder.py                                      writes rate.png and ber.png
sbfcast demo --gui --scheme own_precoder.py:lift_weakest    runs it in the live loop
"""

import numpy as np
from gnuradio import sbfcast


def lift_weakest(H, power_db):
    """One Alamouti pair of beams, turned step by step towards the users that hear it least."""
    B = np.linalg.svd(H)[2][:2].conj().T  # antennas x 2: the two strongest directions
    for step in range(100):
        heard = H @ B
        gains = np.sum(abs(heard) ** 2, axis=1, keepdims=True)
        pull = H.conj().T @ (heard * (gains.min() / gains) ** 8)
        B = B / np.linalg.norm(B) + pull / np.linalg.norm(pull) / (2 + step)
    return B


if __name__ == "__main__":
    schemes = [lift_weakest, "beamforming", "sbf-alamouti-elliptic", "sbf-alamouti-codebook"]
    room = {"antennas": 8, "users": 32, "trials": 20, "progress": True}

    rates = sbfcast.sweep_rates(schemes, power_db=range(-2, 10, 2), **room)
    rates.plot("rate.png")
    errors = sbfcast.sweep_ber(schemes, power_db=np.arange(-3, 3, 0.5), frames=200, **room)
    errors.plot("ber.png")

    for name, curve in rates.curves.items():
        print(f"{name:24}{curve[-1]:.2f} bit/s/Hz at {rates.power_db[-1]:g} dB")
