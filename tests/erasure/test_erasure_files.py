# SPDX-License-Identifier: GPL-3.0-or-later
"""Files under the erasure code, with no modem: losses, costs, names and false packets."""

import hashlib
import os
import struct
import tracemalloc
from itertools import chain, islice

import numpy as np
import pytest
from gnuradio.sbfcast import InputError
from gnuradio.sbfcast.erasure import packets as limits
from gnuradio.sbfcast.erasure.bundle import Bundle, Entry
from gnuradio.sbfcast.erasure.carousel import Carousel
from gnuradio.sbfcast.erasure.folder import Folder
from gnuradio.sbfcast.erasure.inbox import MEMORY_LIMIT, Inbox
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.paths import GOLDEN

STORED = GOLDEN / "repair-v1.hex"
QUICK = settings(
    max_examples=100, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)


def unpack(received, root, overwrite=False):
    return Folder(root, overwrite).unpack(received)


def bundle_of(files):
    def member(name, data):
        return Entry(name, len(data)), lambda offset, count: data[offset : offset + count]

    return Bundle([member(name, data) for name, data in files.items()])


def packets_of(data, repair="endless", **options):
    bundle = data if isinstance(data, Bundle) else bundle_of({b"file": data})
    return (row.tobytes() for batch in Carousel(bundle, repair, **options) for row in batch)


def receive(packets, inbox=None):
    """The object, and how many packets it took."""
    inbox = inbox or Inbox()
    for count, packet in enumerate(packets, 1):
        inbox.add([packet])
        while inbox.has_work():
            if received := inbox.work():
                return received, count
    return None, inbox.counts["packets"]


def contents(received):
    return {entry.name: b"".join(pieces) for entry, pieces in received}


def noise(size):
    return np.random.default_rng(size).bytes(size)


LOSSES = {
    "late": lambda index: index < 777,
    "random": lambda index: hash((index, 1)) % 100 < 30,
    "bursty": lambda index: hash((index // 150, 2)) % 100 < 40,
    "every third": lambda index: index % 3 == 0,
    "all but every sixth": lambda index: index % 6 > 0,
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("size", [0, 1, 300_000])
def test_any_packets_will_do_and_cost_under_8_percent(size, loss):
    data = noise(size)
    heard = (each for index, each in enumerate(packets_of(data, run=1)) if not LOSSES[loss](index))
    received, count = receive(heard)
    assert contents(received) == {b"file": data}
    # A packet takes three codewords, which would hold 345 bytes of a plain file.
    assert count * 345 <= 1.08 * size if size > 1 else count <= 2


@pytest.mark.parametrize("loss", ["late", "bursty", "every third"])
def test_no_loss_starves_one_of_several_blocks(loss):
    data = noise(3 * 8000 * 48)
    carousel = Carousel(bundle_of({b"file": data}), 1.5, packet_bytes=62)
    assert carousel.layout.blocks == 3
    sent = (row.tobytes() for batch in carousel for row in batch)
    received, count = receive(each for index, each in enumerate(sent) if not LOSSES[loss](index))
    assert contents(received) == {b"file": data}
    assert count <= 1.03 * carousel.layout.packets


def test_a_restarted_carousel_goes_on_with_fresh_packets():
    data = noise(100_000)
    received, count = receive(chain(islice(packets_of(data, run=9), 200), packets_of(data, run=10)))
    assert contents(received) == {b"file": data}
    assert count <= 1.03 * 100_000 / 336


def test_a_restart_with_another_file_or_the_same_share_mixes_nothing():
    old, new = noise(20_000), noise(20_001)[1:]
    cut_short = [*islice(packets_of(old, 0.1), 40), *islice(packets_of(new, 0.1), 30)]
    assert contents(receive(chain(cut_short, packets_of(new, 0.1)))[0]) == {b"file": new}


def test_an_endless_carousel_repeats_nothing_until_its_numbers_run_out():
    numbers = [each[12:14] for each in islice(packets_of(b"x", run=255, packet_bytes=62), 20_000)]
    assert len(set(numbers)) == 20_000


@pytest.mark.parametrize(("share", "total"), [(0, 100), (0.07, 107), (0.001, 101), (2.5, 350)])
def test_a_share_adds_that_many_and_the_shortfall_is_exact(share, total):
    sent = list(packets_of(noise(100 * 336 - 60), share))
    assert len(set(sent)) == len(sent) == total
    inbox = Inbox()
    assert receive(sent[-83:] * 2, inbox)[0] is None
    assert inbox.foremost().needed == 17


def test_a_false_packet_never_gives_a_false_file_and_the_carousel_recovers():
    data, inbox = noise(5000), Inbox()
    sent = packets_of(data, run=1)
    first = next(sent)
    received, _ = receive(chain([first[:-200] + bytes(200)], sent), inbox)
    assert contents(received) == {b"file": data}
    assert inbox.foremost().rejected == 1


def test_the_golden_sample_opens_and_follows_the_specification():
    sent = [bytes.fromhex(line) for line in STORED.read_text().split()]
    files = [each for each in sent if each[0] == 0x12]
    names = struct.pack(">?QH", False, 256, 3) + b"a/b" + struct.pack(">?QH", False, 0, 1) + b"c"
    whole = struct.pack(">I", len(names)) + names + bytes(range(256))
    whole += hashlib.sha256(whole).digest()
    symbols = -(-len(whole) // 48)
    for packet in files:
        assert packet[:12] == b"\x12\x00" + whole[-32:-28] + struct.pack(">HHH", 1, symbols, 0)
        if (number := int.from_bytes(packet[12:14], "big")) < symbols:
            assert packet[14:] == whole[48 * number :][:48].ljust(48, b"\0")
    repair = [each for each in files if int.from_bytes(each[12:14], "big") >= symbols]
    assert contents(receive(repair)[0]) == {b"a/b": bytes(range(256)), b"c": b""}
    stream = [each for each in sent if each[0] == 0x13 and each[10:12] != bytes(2)]
    assert Inbox().add(stream) == [b"first", b"", bytes(range(100))]


def test_a_folder_arrives_whole(tmp_path):
    sent, out = tmp_path / "sent", tmp_path / "out"
    for folder in (sent / "deep/er", sent / "empty", out):
        folder.mkdir(parents=True)
    files = {"sent/deep/er/ü b.bin": noise(3000), "sent/nothing": b"", "alone": b"1"}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    (sent / "loop").symlink_to(sent)
    os.mkfifo(sent / "pipe")
    received, _ = receive(packets_of(Bundle.of_paths([sent, tmp_path / "alone"]), run=1))
    assert not any(file["renamed"] for file in unpack(received, out))
    found = {str(p.relative_to(out)): p.read_bytes() for p in out.rglob("*") if p.is_file()}
    assert found == files and (out / "sent/empty").is_dir()
    assert not any(os.access(out / name, os.X_OK) for name in files)


def test_a_file_that_changes_is_noticed(tmp_path):
    (tmp_path / "a").write_bytes(b"one")
    carousel = Carousel(Bundle.of_paths([tmp_path / "a"]), 0.1)
    (tmp_path / "a").write_bytes(b"three")
    with pytest.raises(InputError, match="changed while"):
        list(carousel)


@pytest.mark.parametrize("overwrite", [False, True])
def test_names_stay_in_the_folder_and_overwrite_only_if_asked(tmp_path, overwrite):
    out, outside = tmp_path / "out", tmp_path / "outside"
    for folder in (out / "folder", outside):
        folder.mkdir(parents=True)
    for path in (outside / "kept", out / "old", out / "same"):
        path.write_bytes(b"before")
    (out / "door").symlink_to(outside)
    (out / "link").symlink_to(outside / "kept")
    (out / "dangling").symlink_to(outside / "new")
    names = [b"../outside/kept", os.fsencode(outside / "kept"), b"door/kept", b"link", b"dangling"]
    names += [b"old", b"same/below", b"folder", b"..", b"a\0\x1b\n\xff", b"x" * 999, b"d/" * 999]
    files = {name: b"file %d" % index for index, name in enumerate(names)} | {b"same": b"before"}
    written = unpack(receive(packets_of(bundle_of(files), 0))[0], out, overwrite)
    assert [(out / file["path"]).read_bytes() for file in written] == list(files.values())
    assert all(file["path"].isprintable() for file in written) and written[-1]["path"] == "same"
    assert sorted(tmp_path.iterdir()) == [out, outside] and os.listdir(outside) == ["kept"]
    assert (outside / "kept").read_bytes() == b"before"
    assert (out / "old").read_bytes() == (files[b"old"] if overwrite else b"before")
    assert not list(out.rglob("*.part"))


small = st.integers(0, 3) | st.sampled_from([8192, 8193, 65535])
generated = st.binary(max_size=80) | st.builds(
    lambda kind, fields, size, fill: struct.pack(">BBIHHHH", kind, *fields) + (fill * size)[:size],
    st.sampled_from([0x11, 0x12, 0x13, 0x21]),
    st.tuples(st.sampled_from([0, 6]), st.integers(0, 1), small, small, small, small),
    st.sampled_from([0, 7, 48, 48, 48, 2032, 4000]),
    st.binary(min_size=1, max_size=16),
)


@QUICK
@given(st.lists(generated, max_size=60))
def test_generated_packets_neither_crash_nor_displace_a_file(junk):
    real = list(packets_of(noise(2000), 0))
    received, _ = receive(chain(real[:-1], junk[:5], real[:1], junk[5:], real))
    assert contents(received) == {b"file": noise(2000)}


@QUICK
@given(st.binary(max_size=60), st.integers(0, 70), st.sampled_from([0x11, 0x12]))
def test_any_list_of_names_is_survived_even_under_a_true_hash(names, size, kind):
    whole = struct.pack(">I", len(names)) + names + bytes(size)
    whole += hashlib.sha256(whole).digest()
    header = bytes([kind, 0]) + whole[-32:-28] + struct.pack(">HHHH", 1, 1, 0, 0)
    received, _ = receive([header + whole.ljust(336, b"\0")])
    assert received is None or sum(map(len, contents(received).values())) == size


def test_claims_of_huge_objects_stay_within_the_memory_limit(tmp_path):
    inbox, most = Inbox(tmp_path), limits.MAX_BLOCKS
    tracemalloc.start()
    for identity, blocks in enumerate([most, most // 4, most, *[50] * 30]):
        headers = (
            struct.pack(">BBIHHHH", 0x11, 0, identity, blocks, 2000, b, 0) for b in range(blocks)
        )
        inbox.add(header + bytes(2032) for header in headers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert inbox.counts["malformed"] == 0 and peak < 0.6 * MEMORY_LIMIT
