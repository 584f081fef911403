# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate control on the LDPC ladder: who may have it, its learned margins, and its layouts."""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.apps.demo.run import run_demo
from gnuradio.sbfcast.apps.demo.scenario import draw_room
from gnuradio.sbfcast.apps.demo.setup import DemoSettings, prepare
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.designer import Designer
from gnuradio.sbfcast.control.policy.information import bit_information
from gnuradio.sbfcast.control.policy.modes import FINE_MODES, MODES, mode_named
from gnuradio.sbfcast.control.policy.rate_control import allowed_mode
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.rounds import Round
from gnuradio.sbfcast.control.wire import messages
from gnuradio.sbfcast.control.wire.messages import MessageError, Report
from gnuradio.sbfcast.control.wire.transmitter_report import TransmitterReport
from gnuradio.sbfcast.errors import InputError
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES
from gnuradio.sbfcast.wideband.layout import Layout, delay_spread
from gnuradio.sbfcast.wideband.response import Response, even_grid

GOLDEN = Path(__file__).parents[1] / "golden"
LEVELS = TransmitterReport(0, "beamforming", 0.5, dict.fromkeys(BITS_PER_SYMBOL, 0.5), list(CODES))


class Link:
    """One user, whose radio leaves it less than the SNR that it reports."""

    def __init__(self, snr_db, **options):
        self.settings = Settings(scheme="beamforming", rate_control=True, **options)
        self.designer, self.snr_db = Designer(self.settings), snr_db
        self.rounds, self.answer, self._rng = 0, None, np.random.default_rng(0)

    def spares_db(self, rounds, flaw_db=0.0, others=(), transmitter=LEVELS, **fields):
        """For each round, how far the user is above the threshold of the mode that it is given."""
        spares_db, left_db = [], self.snr_db - flaw_db
        for _ in range(rounds):
            self.rounds += 1
            h = np.array([10 ** ((self.snr_db + self._rng.normal(0, 0.03)) / 20)], complex)
            report = Report("a", h, time=100_000 * self.rounds, header_version=2)
            if old := self.answer:
                measured_db = self._rng.normal(left_db, 0.05, 1)
                report = replace(
                    report,
                    design_id=old.design.id,
                    modulation=old.modulation,
                    fec=old.fec,
                    information=bit_information(old.modulation, measured_db).item(),
                    loss=float(left_db < self.mode.threshold_db),
                    payload_bytes=25_000 * self.rounds,
                )
            reports = [replace(report, **fields), *others]
            told = [transmitter] if transmitter else []
            taken = Round(0.2 * self.rounds, True, reports, reports, 0, (), False, {}, told)
            self.answer = self.designer.answer(taken, self.settings, None)
            self.designer.update_status(taken, self.settings)
            spares_db.append(left_db - self.mode.threshold_db)
        return np.array(spares_db)

    @property
    def mode(self):
        return mode_named(self.answer.modulation, self.answer.fec)


def test_the_margin_starts_safe_shrinks_soon_and_settles_with_no_loss():
    settled_db = []
    for snr_db in np.arange(1, 13, 1.3):
        spares_db = Link(snr_db).spares_db(25, flaw_db=0.6)
        assert spares_db[0] > 0.5 and spares_db.min() > 0.2
        assert sum(after > before for before, after in pairwise(spares_db)) == 0
        settled_db.append(spares_db[4])
    # The steps of the ladder leave half of one on average.
    assert min(settled_db) < 0.7 and np.mean(settled_db) < 1.1


@pytest.mark.parametrize("flaw_db", [2, 8])
def test_a_new_flaw_costs_one_round_and_is_forgotten_when_it_ends(flaw_db):
    link = Link(12)
    link.spares_db(20)
    before = FINE_MODES.index(link.mode)
    spares_db = link.spares_db(20, flaw_db)
    assert spares_db.min() > 0.2 and spares_db[-1] < 2.8
    link.spares_db(100)
    # A mode that was given up needs more to spare than it did at first.
    assert FINE_MODES.index(link.mode) in range(before - 2, before + 1)


@pytest.mark.parametrize("flaw_db", [-1, 0, 1])
def test_a_given_margin_is_kept_to(flaw_db):
    spares_db = Link(15, margin_db=3).spares_db(30, flaw_db)[1:]
    assert spares_db.min() + min(flaw_db, 0) > 2.9 and spares_db.max() + min(flaw_db, 0) < 4.8


def test_a_user_that_always_measures_nothing_is_named_and_costs_a_bounded_rate():
    link = Link(20)
    assert link.spares_db(30, information=0.01).max() < 13
    assert [each["user"] for each in link.designer.status["faults"]] == ["a"]


def test_a_released_receiver_holds_the_group_back_while_it_is_served(caplog):
    link, old = Link(20), Report("old", np.array([10.0 + 0j]))
    link.spares_db(3, others=[old])
    assert link.mode in MODES and link.designer.status["held_back_by"] == ["old"]
    assert caplog.text.count("held back by old") == 1
    link.spares_db(3, others=[replace(old, channel=old.channel / 1000)])
    assert link.mode not in MODES and not link.designer.status["warnings"]


def test_so_does_a_transmitter_that_does_not_report_or_no_longer_does():
    link = Link(20)
    for transmitter, is_held in ((None, True), (LEVELS, False), (None, True)):
        link.spares_db(10, transmitter=transmitter)
        assert (link.mode in MODES) == is_held
    assert "--report-endpoint" in link.designer.status["warnings"][0]


def test_the_status_gives_the_goodput_that_users_count():
    link = Link(20)
    link.spares_db(12)
    assert link.designer.status["goodput_bits"] == pytest.approx(2)


@pytest.mark.parametrize("spread", [1.6, 6])
def test_the_delay_spread_is_read_from_the_response(spread):
    response = draw_room(2, 32, spread, 0).response(even_grid(52))
    assert delay_spread(response) == pytest.approx(spread, rel=0.2)


def test_a_user_with_a_notch_gets_a_denser_constellation_and_a_lower_code_rate():
    level, notched = (
        Response(gains[None, None] + 0j, even_grid(52))
        for gains in (np.ones(52), np.where(np.arange(52) < 13, 0.2, 1.7))
    )
    flat, fading = (
        allowed_mode(sbfcast.make_design(H, "beamforming", 9, bands=1), H) for H in (level, notched)
    )
    assert (flat.modulation, fading.modulation) == ("16qam", "64nuc")


def test_frames_are_lean_only_in_a_still_room_with_no_interference():
    link, flat = (
        Link(15, waveform="ofdm"),
        {"channel": np.full((1, 52), 5.6 + 0j), "spacing": 1 / 64},
    )
    link.spares_db(5, **flat)
    assert link.answer.layout == (1024, 24, 128)
    link.spares_db(2, flaw_db=3, **flat)
    assert link.answer.layout == Layout()
    link.spares_db(1, header_version=None, **flat)
    assert link.answer.layout == Layout() and link.mode in MODES


def test_a_new_mode_is_announced_under_keys_that_the_first_release_ignores():
    stored = (GOLDEN / "design-message-v1-new-mode.json").read_bytes()
    new = messages.decode_announcement(stored)
    assert (new.modulation, new.fec) == ("64nuc", "ldpc-2/3")
    for modulation, fec, keys in [
        ("qpsk", "ldpc-1/2", {"modulation_v2", "fec_v2"}),
        ("256qam", "ctc-1/2", {"modulation_v2", "fec_v2"}),
        ("qpsk", "ctc-1/2", {"modulation", "fec"}),
    ]:
        message = messages.encode_announcement(replace(new, modulation=modulation, fec=fec))
        assert {key for key in json.loads(message) if key.startswith(("mod", "fec"))} == keys
        assert messages.decode_announcement(message).key == (new.design.id, modulation, fec)


def test_bursts_of_interference_bring_back_the_turbo_modes_before_any_loss():
    link = Link(12)
    link.spares_db(4, bursts=1 / 16)
    assert link.mode.fec.startswith("ldpc")
    assert link.spares_db(1, bursts=0.5)[0] >= 2 and link.mode in MODES
    link.spares_db(2)
    assert link.mode.fec.startswith("ldpc")


@pytest.mark.parametrize(("room", "code"), [("lab", "ldpc"), ("office", "ctc")])
def test_the_soundings_tell_a_shared_band_from_a_quiet_one(room, code, capsys):
    line = "demo --waveform ofdm --antennas 2 --users 2 --power-db 15 --rate-control --json"
    main([*line.split(), "--impairments", room])
    assert json.loads(capsys.readouterr().out)["fec"].startswith(code)


def test_a_transmitter_that_has_gone_quiet_is_forgotten_with_its_stream():
    link = Link(3)
    link.spares_db(2, transmitter=replace(LEVELS, sample_rate=1e6, offered_bit_rate=1e5))
    assert link.designer.status["transmitter"]["offered_bit_rate"] == 1e5
    link.spares_db(10, transmitter=None)
    assert link.designer.status["transmitter"] is None and link.mode in MODES


def test_stored_messages_and_designs_keep_their_new_fields():
    report = messages.decode_report((GOLDEN / "report-message-v1-information.json").read_bytes())
    assert (report.information, report.header_version) == (0.5625, 2)
    stored = (GOLDEN / "design-message-v1-layout.json").read_bytes()
    assert messages.decode_announcement(stored).layout == (1024, 24, 64)
    mode = sbfcast.load_design(GOLDEN / "design-v2-mode.json").mode
    assert mode == ("64nuc", "ldpc-2/3", (1024, 24, 64))
    for layout in (7, {"fft_size": 1024}, Layout(1000)._asdict(), Layout(prefix=999)._asdict()):
        with pytest.raises(MessageError, match="layout"):
            messages.decode_announcement(
                json.dumps(json.loads(stored) | {"layout": layout}).encode()
            )


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_the_mode_that_design_states_carries_a_file(waveform, tmp_path, capsys):
    H, path = np.array([[1, 1j], [1, -0.5]]), tmp_path / "design.json"
    np.save(tmp_path / "H.npy", H)
    words = [tmp_path / "H.npy", "--power-db", 17, "--waveform", waveform, "-o", path]
    assert main(["design", *map(str, words)]) == 0
    design, data = sbfcast.load_design(path), np.random.default_rng(0).bytes(60_000)
    assert f"{design.mode.modulation} {design.mode.fec}" in capsys.readouterr().out
    assert mode_named(*design.mode[:2]).bits > 0.7 * design.capacity_bits
    sent = sbfcast.transmit(data, design, modulation="auto")
    for heard in sbfcast.propagate(sent, H, power_db=17, waveform=waveform).T:
        assert sbfcast.receive(heard, waveform=waveform).data == data
    assert 8 * len(data) / len(sent) > (0.5 if design.banded else 0.3) * design.capacity_bits
    with pytest.raises(InputError, match="states its mode"):
        sbfcast.transmit(data, replace(design, mode=None), modulation="auto")


def test_the_demo_delivers_most_of_the_capacity():
    sizes = {"antennas": 2, "users": 2, "power_db": 20, "waveform": "ofdm"}
    demo = prepare(DemoSettings(rate_control=True, **sizes))
    done = run_demo(demo, "auto", np.random.default_rng(0).bytes(600_000))
    assert done.complete == 2 and done.layout["fft_size"] > Layout().fft_size
    assert 0.65 < done.capacity_share < done.rate_bits / done.capacity_bits <= 1
