# SPDX-License-Identifier: GPL-3.0-or-later
"""What the designer tells a lab: the drift between antennas, and that one beam is enough."""

import numpy as np
import pytest
from gnuradio.sbfcast.control.designer import Designer
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.phase_drift import PhaseDrift
from gnuradio.sbfcast.control.state.rounds import Round
from gnuradio.sbfcast.control.wire.messages import Report

from tests.support.oracle import complex_normal

GAP, SECONDS = 100_000, 0.2  # between soundings


def soundings(drift, users=3, frequencies=1, count=64, jump_at=None, moving=0.0, antennas=4):
    """The second half of the antennas turns by `drift` degrees a second. The SNR is 30 dB."""
    rng = np.random.default_rng(1)
    H = complex_normal(rng, users, antennas, frequencies)
    second_radio = (np.arange(antennas) >= 2)[:, None]
    for k in range(count):
        H = np.sqrt(1 - moving) * H + np.sqrt(moving) * complex_normal(rng, *H.shape)
        H = H * np.exp(1j * second_radio * np.radians(drift * SECONDS + 140 * (k == jump_at)))
        phase, slope = rng.uniform(-1, 1, (2, users, 1, 1))
        seen = H * np.exp(1j * (3 * phase + 0.05 * slope * np.arange(frequencies)))
        seen += 0.03 * complex_normal(rng, *H.shape)
        spacing = 1 / 64 if frequencies > 1 else None
        yield (
            k * SECONDS,
            [
                # Each receiver counts symbols by its own crystal.
                Report(
                    f"u{m}", h if spacing else h[:, 0], 1e-3, spacing=spacing, time=k * (GAP + m)
                )
                for m, h in enumerate(seen)
            ],
        )


@pytest.mark.parametrize(("users", "frequencies"), [(1, 1), (12, 1), (2, 16)])
@pytest.mark.parametrize("degrees", [0, 1, -300])
def test_the_drift_is_measured_through_the_jump_of_a_restart(degrees, users, frequencies):
    drift = PhaseDrift()
    for now, reports in soundings(degrees, users, frequencies, jump_at=30):
        drift.update(reports, now)
        drift.update(reports, now + 0.1)  # a round with nothing new
    assert drift.degrees_per_second == pytest.approx(abs(degrees), rel=0.02, abs=0.5 / users**0.5)


def test_one_antenna_has_no_drift():
    drift = PhaseDrift()
    for now, reports in soundings(0, antennas=1, count=12):
        drift.update(reports, now)
    assert drift.degrees_per_second is None


@pytest.mark.parametrize(
    ("degrees", "moving", "warnings"), [(1, 0, 0), (200, 0, 1), (0, 0.3, 0)], ids=str
)
def test_the_designer_warns_once_when_sounding_cannot_keep_up(degrees, moving, warnings, caplog):
    designer, settings = Designer(Settings()), Settings()
    assert designer.status["phase_drift"] is None
    for now, reports in soundings(degrees, moving=moving, count=30):
        designer.update_status(Round(now, True, reports, reports, 0, (), False, {}, []), settings)
    assert caplog.text.count("sounding cannot keep up") == warnings
    assert len(designer.status["warnings"]) == warnings
    assert moving or designer.status["phase_drift"] == pytest.approx(degrees, rel=0.02, abs=0.5)


@pytest.mark.parametrize(("users", "said"), [(2, True), (24, False)])
def test_the_designer_says_when_plain_beamforming_is_optimal(users, said, cli, tmp_path):
    np.save(tmp_path / "h.npy", complex_normal(np.random.default_rng(0), users, 4))
    sockets = ("--design-endpoint", "ipc://d", "--report-endpoint", "ipc://r")
    done = cli("designer", "--channels", "h.npy", "--duration", 0, *sockets, cwd=tmp_path)
    assert ("plain beamforming is optimal" in done.stdout) == said
