# SPDX-License-Identifier: GPL-3.0-or-later
"""However a file orders its subcarriers and axes, each one ends at its own frequency."""

import argparse
import json

import numpy as np
import pytest
import scipy.io
from gnuradio.sbfcast import InputError, load_channels
from gnuradio.sbfcast.cli import channel_options, wideband_options

from tests.support.oracle import complex_normal

TAPS = complex_normal(np.random.default_rng(3), 5, 3, 6) * np.exp(-np.arange(6) / 3)
WIFI_40 = np.r_[-58:-1, 2:59]


def room(bins, size=128):
    return TAPS @ np.exp(-2j * np.pi * np.outer(np.arange(6), bins) / size)


def fft_bins(size):
    return np.fft.fftfreq(size, 1 / size)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def channel_file(*words):
    parser = argparse.ArgumentParser()
    channel_options.add_arguments(parser)
    wideband_options.add_arguments(parser)
    return channel_options.chosen_file(parser.parse_args(map(str, words)))


def read(*words):
    return channel_file(*words).response()[1]


def expect_room(response, bins, size=128):
    np.testing.assert_allclose(response.frequencies * size, np.sort(bins), atol=0.02)
    np.testing.assert_allclose(response.values, room(np.sort(bins), size))


def write_table(bins, **labels):
    rows = [
        ",".join(map(str, [user, *(each[k] for each in labels.values()), *room(bins)[user, :, k]]))
        for user, k in np.random.default_rng(0).permutation(list(np.ndindex(5, len(bins))))
    ]
    with open("h.csv", "w") as file:
        file.write("\n".join([f"user,{','.join(labels)},ant0,ant1,ant2", *rows]))


@pytest.mark.parametrize(
    ("positions", "bins", "size"),
    [
        ("2:58,-58:-2", np.r_[2:59, -58:-1], 128),
        ("58:-58:-4", np.arange(58, -59, -4), 128),
        ("7,-50,50,-9", [7, -50, 50, -9], 128),
        ("0:1023,-1024:-1", fft_bins(2048), 2048),
    ],
)
def test_positions_are_taken_in_the_order_given(positions, bins, size):
    np.save("h.npy", room(bins, size))
    expect_room(read("h.npy", "--spacing", 1 / size, f"--positions={positions}"), bins, size)


def test_a_position_may_not_come_twice():
    np.save("h.npy", room([1, 2, 3]))
    with pytest.raises(InputError, match="has 2 twice"):
        read("h.npy", "--spacing", 0.1, "--positions", "1:2,2")


@pytest.mark.parametrize("order", [np.asarray, np.sort], ids=["FFT", "ascending"])
@pytest.mark.parametrize(
    ("size", "used"),
    [(128, WIFI_40), (256, np.r_[-122:-1, 2:123]), (32, np.r_[-12:0, 1:13])],
)
def test_a_whole_fft_is_placed_by_its_guard_band(size, used, order, caplog):
    bins = order(fft_bins(size))
    np.save("h.npy", room(bins, size) * np.isin(bins, used))
    expect_room(read("h.npy", "--spacing", 1 / size), used, size)
    assert ("FFT order" in caplog.text) == (order is np.asarray)


def test_fft_order_without_its_guard_band_is_told_by_the_jump(caplog):
    np.save("h.npy", room(np.r_[0:51, -50:0]))
    expect_room(read("h.npy", "--spacing", 1 / 128), np.r_[-50:51])
    assert "FFT order" in caplog.text


def test_an_order_that_cannot_be_told_is_called_so(caplog):
    np.save("h.npy", room(np.r_[-50:51]))
    read("h.npy", "--spacing", 1 / 128)
    assert not caplog.text
    np.save("h.npy", room(fft_bins(128)))
    read("h.npy", "--spacing", 1 / 128)
    assert "FFT order, give --positions 0:63,-64:-1" in caplog.text


def test_python_is_told_that_the_array_does_not_ascend(caplog):
    np.save("h.npy", room(np.r_[0:51, -50:0]))
    load_channels("h.npy", wideband=True)
    assert "give `frequencies`" in caplog.text


@pytest.mark.parametrize(
    ("bins", "labels"),
    [
        (np.r_[-56:57:8], lambda k: {"subcarrier": k}),
        (np.r_[-58:-1:3, 5:59:7], lambda k: {"tone": k}),
        (WIFI_40, lambda k: {"subcarrier": k % 128}),
        (np.r_[-44:45:2], lambda k: {"subcarrier": np.where(k < 0, k + 90, k)}),
        (WIFI_40, lambda k: {"subcarrier": k + 64}),
        (WIFI_40, lambda k: {"freq_hz": 5.19e9 + 312500 * k}),
        (WIFI_40, lambda k: {"Frequency (MHz)": np.round(0.3125 * k, 3)}),
        (WIFI_40, lambda k: {"sc": np.arange(len(k)), "freq": 5.19e9 + 312500 * k}),
        (np.r_[-56:57:8], lambda k: {"sc": k, "freq": 5.19e9 + 312500 * k}),
        (np.r_[-56:57:8], lambda k: {"sc": k, "freq": np.full(len(k), 5.19e9)}),
    ],
)
def test_a_table_places_its_own_subcarriers(bins, labels):
    write_table(bins, **labels(bins))
    expect_room(read("h.csv", "--spacing", 1 / 128), bins)


def test_labels_that_are_no_numbers_are_not_passed_over(caplog):
    write_table([-2, -1, 1], freq=["2.3 GHz", "2350 MHz", "2450 MHz"])
    with pytest.raises(InputError, match="Hz' is not a plain number"):
        read("h.csv")
    write_table([-2, -1, 1], subcarrier=["k1", "k2", "k4"])
    read("h.csv")
    assert "evenly spaced" in caplog.text


def test_a_design_sees_the_subcarriers_that_a_table_skips():
    bins = np.r_[-54:55:9]
    write_table(bins, subcarrier=bins)
    _, response = channel_file("h.csv", "--spacing", 1 / 128).response_for_design(None, 0)
    true = room(128 * response.frequencies)
    assert len(response.frequencies) >= 52
    assert np.linalg.norm(response.values - true) < 0.02 * np.linalg.norm(true)


def test_json_records_and_vectors_beside_h_place_them_too():
    bins = np.r_[2:59:4, -58:-1:4]
    records = [
        {"user": u, "antenna": a, "subcarrier": int(bins[k]), "re": h.real, "im": h.imag}
        for (u, a, k), h in np.ndenumerate(room(bins))
    ]
    with open("h.json", "w") as file:
        json.dump(records, file)
    scipy.io.savemat("h.mat", {"H": room(bins), "subcarriers": bins})
    for name in ("h.json", "h.mat"):
        expect_room(read(name, "--spacing", 1 / 128), bins)
    np.savez("h.npz", H=room(bins), frequencies=2.4e9 + 312500 * bins)
    expect_room(read("h.npz", "--spacing", 4 / 128), bins)


def test_junk_in_null_subcarriers_brings_a_warning(caplog):
    bins = fft_bins(128)
    np.save("h.npy", np.where(np.isin(bins, WIFI_40), room(bins), 40 - 30j))
    read("h.npy", "--spacing", 1 / 128)
    assert "Nexmon leaves in null subcarriers: 0, 1, 59, 60," in caplog.text
    caplog.clear()
    expect_room(read("h.npy", "--spacing", 1 / 128, "--subcarrier", "2-58,70-126"), WIFI_40)
    assert "Nexmon" not in caplog.text


CUBE = room(np.arange(20))
FLAT = CUBE[:, :, 0]


@pytest.mark.parametrize(
    ("saved", "wanted"),
    [
        (CUBE[None, :, None, None, :, None, :], CUBE),
        (CUBE[:, None], CUBE),
        (CUBE[..., None], CUBE),
        (CUBE[None, :1, None, None, :, None, :], CUBE[:1]),
        (CUBE[:, None, :1], CUBE[:, :1]),
        (np.stack([CUBE.real, CUBE.imag], -1)[:, None], CUBE),
        (FLAT[None, :, None, None, :, None, None], FLAT),
        (FLAT[:, None, :, None], FLAT),
        (FLAT[:, None], FLAT),
        (FLAT[None], FLAT),
    ],
)
def test_axes_of_length_1_are_dropped(saved, wanted):
    np.save("h.npy", saved)
    got = load_channels("h.npy", wideband=wanted.ndim == 3)
    np.testing.assert_array_equal(got, wanted, strict=True)


@pytest.mark.parametrize(
    ("wanted", "cell"),
    [
        (CUBE, lambda h: h),
        (CUBE, lambda h: {"channel": h[None], "loc": [1.0, 2, 3], "distance": 7}),
        (np.tile(FLAT, (3, 1)) * np.arange(1, 16)[:, None], lambda h: h[:, None]),
    ],
)
def test_a_cell_for_each_user_is_stacked(wanted, cell):
    cells = np.empty(len(wanted), object)
    for user, h in enumerate(wanted):
        cells[user] = cell(h)
    scipy.io.savemat("h.mat", {"scene": {"user": cells}})
    got = load_channels("h.mat", wideband=wanted.ndim == 3)
    np.testing.assert_array_equal(got, wanted, strict=True)


def test_cells_with_a_user_missing_are_not_stacked():
    scipy.io.savemat("h.mat", {"c": np.array([FLAT[0], "blocked", FLAT[2]], object)})
    with pytest.raises(InputError, match=r"one of c\{1\} .* c\{3\}"):
        load_channels("h.mat")


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.S3P", b"1 0.5 10\n2 0.4 20\n", "Touchstone"),
        ("a.txt", b"! VNA\r\n#hz s db r 75.0 ! options\r\n1e9 -3 10\r\n", "Touchstone"),
        ("a.ts", b"[Version] 2.0\n#\n[Number of Ports] 1\n1 0.5 10\n", "Touchstone"),
        ("a.parquet", b"PAR1\x15\x04\x15\x30\x00PAR1", "Parquet"),
    ],
)
def test_other_formats_are_refused_by_name(name, content, kind):
    with open(name, "wb") as file:
        file.write(content)
    with pytest.raises(InputError, match=kind):
        load_channels(name)
