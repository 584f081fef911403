# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs from parts, and a user's function or design as a scheme."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast import Design, InputError, make_design, user_rates
from gnuradio.sbfcast.ber.curves import chosen_curves
from gnuradio.sbfcast.design.own import as_scheme
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict, load_scheme
from gnuradio.sbfcast.schemes import CODEBOOK
from gnuradio.sbfcast.theory.rates import STOCHASTIC
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.paths import rayleigh_paths
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import air
from tests.support.channel_cases import rayleigh

H = rayleigh(24, 4)
ROOM = rayleigh_paths(5, 4, 1.6, 0).for_design()


def strongest(H, power_db):
    return np.linalg.svd(H)[2][0].conj()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 8), st.sampled_from([1, 2, 4, 10]), st.integers(-250, 250), st.booleans())
def test_weights_at_any_scale_make_a_design_that_can_be_stored(antennas, columns, exponent, banded):
    weights = rayleigh(3 * antennas, columns).reshape(3, antennas, columns)[
        slice(3) if banded else 0
    ]
    design = Design.from_weights(weights * 10.0**exponent)
    assert design.scheme == {1: "beamforming", 2: "alamouti"}.get(columns, CODEBOOK)
    assert design.factor * np.linalg.norm(weights, axis=(-2, -1), keepdims=True) == pytest.approx(
        weights
    )
    assert design_from_dict(design_to_dict(design)).id == design.id


@pytest.mark.parametrize("law", STOCHASTIC)
def test_the_optimal_covariance_gives_the_built_in_rates(law):
    built_in = make_design(H, law)
    design = Design.from_covariance(1e-9 * built_in.covariance, law)
    assert design.rank == built_in.rank
    assert user_rates(design, H) == pytest.approx(user_rates(built_in, H), rel=1e-4)


def test_pairs_of_unequal_power_cross_the_link_unclipped():
    design = Design.from_weights(rayleigh(4, 6) * [3, 3, 1, 1, 0.5, 0.5])
    block, data = sbfcast.transmitter(4, design, "16qam", amplitude=100), air.payload(2000)
    assert air.receive(air.run_transmitter(block, data, H[0])[0]).data == data
    assert block.counts()["clipped"] == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: replace(d, factor=3 * d.factor), "power 9"),
        (lambda d: replace(d, factor=d.factor * np.nan), "NaN"),
        (lambda d: replace(d, factor=d.factor[:, 0]), r"shape of factor is \(4,\)"),
        (lambda d: replace(d, scheme="beamforming"), "needs 4 x 1"),
        (lambda d: replace(d, scheme="mine"), "use one of"),
        (lambda d: replace(d, covariance=-d.covariance), "semidefinite"),
        (lambda d: replace(d, seed=-1), "seed"),
        (lambda d: replace(d, rate_bits=np.inf), "rate_bits"),
        (lambda d: replace(d, advances=(1, 2, 3, 4)), "for OFDM"),
        (lambda d: replace(d, name="\x1b[2J"), "printable"),
        (lambda d: Design.from_weights(np.ones((4, 3))), "two for each"),
        (lambda d: Design.from_weights(np.zeros(4)), "all zero"),
        (lambda d: Design.from_weights(np.ones((4, 66))), "64 columns"),
        (lambda d: Design.from_weights("w"), "numbers"),
        (lambda d: Design.from_covariance(np.diag([1, -0.5])), "semidefinite"),
        (lambda d: Design.from_covariance([[1, 1j], [1j, 1]]), "Hermitian"),
        (lambda d: Design.from_covariance(np.eye(2), "alamouti"), "sbf-gaussian"),
    ],
)
def test_every_way_of_making_a_design_checks_it(make, message):
    with pytest.raises(InputError, match=message):
        make(Design.from_weights(rayleigh(4, 2)))


@pytest.mark.parametrize("limit", [None, 0.3])
@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
def test_a_built_in_schemes_weights_give_its_whole_design(scheme, limit):
    make = partial(make_design, seed=5, antenna_limit=limit, codebook_size=4)

    def mine(H, power_db):
        design = make(H, scheme, power_db)
        is_set = scheme in ("beamforming", "alamouti", CODEBOOK)
        return 7 * design.factor if is_set else replace(design, seed=0, rate_bits=99)

    own, built_in = make(H, mine, 6), make(H, scheme, 6)
    assert (own.name, own.scheme, own.seed) == ("mine", scheme, 5)
    assert own.factor == pytest.approx(built_in.factor, abs=1e-6)
    for figure in ("rate_bits", "capacity_bits", "rho_min", "rank", "upper_bound"):
        assert getattr(own, figure) == pytest.approx(getattr(built_in, figure))


def test_under_ofdm_it_is_called_for_each_band():
    seen = []

    def mine(H, power_db):
        seen.append(H)
        # A beam, a pair and a codebook all become a codebook.
        return np.repeat(strongest(H, power_db)[:, None], (1, 2, 4, 6)[len(seen) - 1], axis=1)

    room = Response.checked(ROOM.values[:, :, :12])
    design = make_design(room, mine, bands=4)
    assert np.array_equal(np.stack(seen, axis=2), room.advanced(design.advances).values[..., 1::3])
    assert (design.scheme, design.factor.shape) == (CODEBOOK, (4, 4, 12))
    beams = make_design(room, strongest, bands=4)
    assert design.mean_gains(room) == pytest.approx(beams.mean_gains(room))
    assert beams.rate_bits == pytest.approx(user_rates(beams, room).min())


@pytest.mark.parametrize("skew", [(), (-6, 0, 5, 1)])
def test_it_can_ask_for_the_whole_response(skew):
    def mine(H, power_db, frequencies):
        return make_design(H, "alamouti", power_db, frequencies=frequencies).factor

    for channels in (H, ROOM.advanced(skew)):
        own, built_in = make_design(channels, mine), make_design(channels, "alamouti")
        assert own.advances == built_in.advances
        assert own.rate_bits == pytest.approx(built_in.rate_bits, rel=1e-6)
    assert bool(own.advances) == bool(skew)
    assert make_design(channels, built_in).rate_bits == pytest.approx(built_in.rate_bits)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return H[:, 0]", r"mine returned .* my.py, line 4 \(return H\[:, 0\]\).* 4 antennas"),
        ("return H[0] * np.nan", "mine returned .* line 4 .*NaN"),
        ("H[0]", "mine returned .* line 4 .*None"),
        ("return np.ones((2, 4, 1))", "mine returned .* line 4 .*ofdm"),
        ("return np.linalg.inv(H)", "mine failed at my.py, line 4 .*LinAlgError"),
        ("raise SystemExit", "mine failed at my.py, line 4"),
        ("return (", "loading my.py failed at my.py, line 4.*SyntaxError"),
        ("pass\nimport absent", "loading my.py failed at my.py, line 5.*absent"),
        ("pass\ndef mine(H): pass", r"mine at my.py, line 5.* must take \(H, power_db\)"),
        ("pass\nother = mine\ndel mine", "no function mine; it defines other"),
    ],
)
def test_a_mistake_names_the_function_and_the_line(tmp_path, body, message):
    path = tmp_path / "my.py"
    path.write_text(f"import numpy as np\ndef mine(H, power_db):\n    H *= 1\n    {body}\n")
    with pytest.raises(InputError, match=message):
        make_design(H, f"{path}:mine")


def test_a_name_in_a_design_file_is_never_loaded(tmp_path):
    code, stored = tmp_path / "my.py", tmp_path / "d.json"
    code.write_text("raise RuntimeError")
    sbfcast.save_design(replace(make_design(H), name=f"{code}:f"[-100:]), stored)
    assert make_design(H, load_scheme(stored)).id == make_design(H).id
    assert design_from_dict(design_to_dict(make_design(H)) | {"name": [1]}).name is None


def test_a_worker_needs_no_copy_of_the_file(tmp_path):
    path = tmp_path / "my.py"
    path.write_text("def first(H, power_db):\n    return H[0].conj()\n")
    sent = pickle.dumps(as_scheme(f"{path}:first"))
    path.unlink()
    assert make_design(H, pickle.loads(sent)).id == Design.from_weights(H[0].conj()).id


def test_no_two_curves_share_a_name():
    def alamouti(H, power_db):
        return H[0]

    schemes = [alamouti, "alamouti", f"{__name__}:strongest", *(lambda H, P: H[0] for _ in "ab")]
    names, own = chosen_curves(schemes, ("capacity", "alamouti"))
    assert names == ("capacity", "alamouti", "alamouti-2", "strongest", "lambda", "lambda-2")
    assert tuple(own) == names[2:]


def test_a_rank_that_counts_a_codebooks_columns_is_held_to_the_antennas():
    design = replace(Design.from_weights(rayleigh(2, 8)), rank=8)
    assert design_from_dict(design_to_dict(design)).rank == 2
