# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel files that hold far more than H, or are no channel file: read or refused cheaply."""

import gzip
import os
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gnuradio.sbfcast import InputError, load_channels
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.wire.keys import ServerKeys, generate_keys

from tests.support.recordings import encode, noise

H = np.array([[1 + 2j, -0.5 - 1j], [0.25j, 3]])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_h_is_read_alone_from_beside_terabytes_of_samples(caplog):
    with h5py.File("h.h5", "w") as file:
        file["H"] = H
        for name in ("iq", "raw_re", "raw_im"):
            file.create_dataset(name, (4, 10**11), "f4", chunks=(1, 1024))
    for variable in ("H", None):
        np.testing.assert_array_equal(load_channels("h.h5", variable), H)
    assert caplog.text.count("too large to be H: iq, raw") == 1
    with pytest.raises(InputError, match="raw is 4 x 100000000000, and the limit"):
        load_channels("h.h5", "raw")


def test_a_large_array_that_is_chosen_is_read():
    cube = np.arange(20000).reshape(50, 4, 100) * (1 + 2j)
    np.savez_compressed("h.npz", H_re=cube.real, H_im=cube.imag, other=cube)
    scipy.io.savemat("h.mat", {"H": cube})
    with h5py.File("h.h5", "w") as file:
        file["H"] = cube
    for name in ("h.npz", "h.mat", "h.h5"):
        np.testing.assert_array_equal(load_channels(name, "H", 7), cube[:, :, 7])


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le", "cu8", "silence", "gzip"])
def test_a_recording_is_refused_from_its_first_bytes(datatype):
    x = noise(40000, rms=0.02) * (datatype != "silence")
    data = encode(x, datatype if datatype.startswith("c") else "cf32_le")
    with open("air", "wb") as file:
        file.write(gzip.compress(data, 1) if datatype == "gzip" else data)
    os.truncate("air", 900_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="like a recording"):
            load_channels("air")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("header", "row"), [("", "1+2j,0.5"), ("user;antenna;re;im\n", "{};0;1,5;2")]
)
def test_a_table_is_refused_as_soon_as_it_has_too_many_users(header, row):
    rows = "\n".join(row.format(user) for user in range(120_000))
    with open("h.csv", "w") as file:
        file.write(header + rows + "\n\x02 is never reached")
    with pytest.raises(InputError, match="limit of 100000 users"):
        load_channels("h.csv")


def test_rows_for_each_antenna_are_not_counted_as_users(monkeypatch):
    monkeypatch.setattr("gnuradio.sbfcast.files.channel_file.table.MAX_USERS", 100)
    rows = [f"{user},{antenna},1.00000000,2.00000" for user in range(80) for antenna in range(64)]
    with open("h.csv", "w", encoding="utf-16") as file:
        file.write("\n".join(["user,antenna,re,im", *rows]))
    np.testing.assert_array_equal(load_channels("h.csv"), np.full((80, 64), 1 + 2j))


@pytest.mark.parametrize("version", [1, 2])
def test_classic_netcdf(version):
    with scipy.io.netcdf_file("h.nc", "w", version=version) as file:
        for axis in ("user", "antenna"):
            file.createDimension(axis, 2)
            file.createVariable(axis, "i", (axis,))[:] = [0, 1]
        file.createVariable("csi_real", "d", ("user", "antenna"))[:] = H.real
        packed = file.createVariable("csi_imag", "h", ("user", "antenna"))
        packed[:], packed.scale_factor = 4 * H.imag, 0.25
    np.testing.assert_array_equal(load_channels("h.nc"), H)
    os.truncate("h.nc", 100)
    with pytest.raises(InputError, match="NetCDF file is damaged"):
        load_channels("h.nc")


def test_a_sparse_matrix_that_is_too_large_is_named():
    scipy.io.savemat("h.mat", {"A": scipy.sparse.identity(10**5, format="csc"), "fc": 2e9})
    with pytest.raises(InputError, match="A is 100000 x 100000, and the limit"):
        load_channels("h.mat")


def test_too_many_subcarriers_are_not_called_users():
    np.save("h.npy", np.ones((200, 1, 512), np.complex64))
    with pytest.raises(InputError, match=r"200 users on 512 subcarriers.*at most 500"):
        load_channels("h.npy", subcarrier="all")


def test_dollars_in_a_name_stay_text_in_a_plot():
    name = "h_$run_$date.npy"
    np.save(name, H)
    assert main(["rates", "--channels", name, "--power-db", "0,3", "--plot", "p.svg"]) == 0
    with open("p.svg") as file:
        assert name in file.read()


def test_what_macos_leaves_among_the_keys_is_skipped():
    generate_keys("keys")
    for name in ("client", "designer"):
        with open(f"keys/._{name}.key", "wb") as file:
            file.write(b"\x00\x05\x16\x07Mac OS X\xff")
    assert len(ServerKeys.load("keys").admitted) == 1
