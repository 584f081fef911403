# SPDX-License-Identifier: GPL-3.0-or-later
"""A lab on one desk: a transmitter, a room and receivers, each as a user would run it."""

import ctypes
import signal
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..room import EACH_USER
from .audience import numbered
from .plan import Plan

# No scheme clips at this amplitude, so the full level is always the room's 0 dB.
_AMPLITUDE = 0.1
# The air is this fast if the computer keeps up, and loses nothing if it does not.
_SAMPLE_RATE = 4e6
# The exit statuses of a receiver that someone has ended, as against one that has failed.
_STOPPED = (0, 128 + signal.SIGINT, -signal.SIGTERM, -signal.SIGKILL)
_PR_SET_PDEATHSIG = 1  # from <sys/prctl.h>


def _flags(**values: Any) -> list[str]:
    words = []
    for name, value in values.items():
        flag = f"--{name.replace('_', '-')}"
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        if value is not None and value is not False:
            words.append(flag if value is True else f"{flag}={text}")
    return words


class SimulatedLab:
    """Its programs end with `close`, or with this process however that ends."""

    def __init__(self, plan: Plan, scratch: Path, designs: str, reports: str) -> None:
        settings, self._scratch = plan.settings, scratch
        assert plan.room is not None and settings.simulate
        users, antennas = plan.room.shape
        air, heard = f"ipc://{scratch}/air", f"ipc://{scratch}/user{EACH_USER}"
        both = _flags(waveform=settings.waveform, rate=_SAMPLE_RATE)
        loop = both + _flags(report_endpoint=reports, keys=settings.keys)
        file = asdict(settings.simulate)
        self._commands = {
            "tx": [
                *("tx", *loop, *_flags(pattern="endless", design_endpoint=designs)),
                *_flags(antennas=antennas, amplitude=_AMPLITUDE, output=air),
            ],
            "room": [
                *("channel", str(Path(file.pop("path")).absolute()), *both, *_flags(**file)),
                *_flags(input=air, output=heard, power_db=0, reference=_AMPLITUDE),
                *_flags(impairments=settings.impairments, delay_spread=settings.delay_spread),
                *_flags(seed=settings.seed),
            ],
        }
        for number, user in enumerate(numbered(users)):
            own = _flags(pattern=True, input=heard.replace(EACH_USER, str(number)), user=user)
            self._commands[f"rx-{user}"] = ["rx", *loop, *own, *_flags(threads=1, shift=0)]
        self._programs: dict[str, subprocess.Popen[bytes]] = {}

    def keep_running(self) -> None:
        """Start whatever is not running. A receiver that was killed returns, as in a lab."""
        for name, words in self._commands.items():
            program = self._programs.get(name)
            if program and program.poll() is None:
                continue
            if program and not (name.startswith("rx") and program.returncode in _STOPPED):
                *_, last = ["", *(self._scratch / f"{name}.log").read_text().splitlines()]
                raise InputError(f"the simulated {name} ended with {program.returncode}: {last}")
            prctl = ctypes.CDLL(None).prctl
            with open(self._scratch / f"{name}.log", "w") as messages:
                self._programs[name] = subprocess.Popen(
                    [sys.executable, "-m", "gnuradio.sbfcast", *words],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=messages,
                    start_new_session=True,  # Ctrl-C is for the experiment alone
                    preexec_fn=lambda call=prctl: call(_PR_SET_PDEATHSIG, signal.SIGKILL),  # type: ignore[misc]
                )

    def close(self) -> None:
        """They hold nothing that needs saving."""
        for program in self._programs.values():
            program.kill()
        for program in self._programs.values():
            program.wait()
