import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import streamrelabel as sr
from tests.engine.models import assert_same_draws, mixture, rows, shuffled

FIRST = {"mu": np.array([10.0, 20.0]), "z": np.array([0, 0, 1]), "alpha": np.float64(0.5)}
SWAPPED = {"mu": np.array([20.0, 10.0]), "z": np.array([1, 1, 0]), "alpha": np.float64(0.5)}


@pytest.fixture
def relabeller():
    started = sr.Relabeller("mu[k]", labels="z", method="minvar")
    started.update(FIRST)
    return started


class DeviceArray:
    """Like JAX's arrays: no ndarray, and read-only once converted."""

    def __init__(self, values):
        self._values = np.array(values)
        self._values.flags.writeable = False

    def __array__(self, dtype=None, copy=None):
        return self._values


@pytest.mark.parametrize(
    "convert",
    [
        lambda array: array.tolist(),
        lambda array: np.repeat(array[..., None], 2, axis=-1)[..., 1],
        lambda array: np.array(array, order="F"),
        lambda array: array.astype(array.dtype.newbyteorder()),
        lambda array: {0: float, 1: pd.Series, 2: pd.DataFrame}[array.ndim](array),
        DeviceArray,
    ],
    ids=["lists", "strided", "column-major", "big-endian", "pandas", "device"],
)
def test_anything_like_an_array_will_do(relabeller, convert):
    draw = relabeller.update({name: convert(value) for name, value in SWAPPED.items()})
    block = relabeller.update_many({name: convert(np.stack([FIRST[name], SWAPPED[name]])) for name in FIRST})
    for name, value in FIRST.items():
        assert draw.values[name].tolist() == value.tolist()
        assert block.values[name].tolist() == [value.tolist()] * 2


def test_a_data_frame_and_its_rows_are_draws():
    frame, relabeller = (
        pd.DataFrame({"p1": [0.1, 0.8], "p2": [0.9, 0.2]}),
        sr.Relabeller("p{k}", method="minvar"),
    )
    assert relabeller.update_many(frame).values["p1"].tolist() == [0.1, 0.2]
    assert relabeller.update(frame.iloc[1]).values == {"p1": 0.2, "p2": 0.8}


def test_whole_numbers_in_the_first_draw_do_not_round_later_ones():
    relabeller = sr.Relabeller("mu[k]", method="minvar")
    relabeller.update({"mu": [10, 20]})
    assert relabeller.update({"mu": [19.5, 10.5]}).values["mu"].tolist() == [10.5, 19.5]


def test_results_share_no_memory_with_the_input_or_with_later_results(relabeller):
    sent = {name: np.stack([value]) for name, value in SWAPPED.items()}
    block, draw = relabeller.update_many(sent), relabeller.update(rows(sent, 0))
    assert_same_draws(rows(sent, 0), SWAPPED)
    for array in sent.values():
        array[:] = 0
    relabeller.update(FIRST | {"mu": np.array([11.0, 21.0])})
    assert_same_draws(rows(block.values, 0), FIRST)
    assert_same_draws(draw.values, FIRST)
    assert draw.permutation.tolist() == [1, 0]


def test_each_chain_counts_its_own_draws_and_what_the_sampler_said_comes_back(relabeller):
    draws = [relabeller.update(FIRST, chain, -2, diverging=True) for chain in ("a", np.int64(0), "a", 0)]
    assert [(draw.chain, draw.index) for draw in draws] == [("a", 0), (0, 1), ("a", 1), (0, 2)]
    assert all(draw.logp == -2 and draw.diverging and not draw.warmup for draw in draws)


def test_no_draws_make_an_empty_block(relabeller):
    block = relabeller.update_many({name: np.stack([value])[:0] for name, value in FIRST.items()})
    assert (list(block), block.values["z"].shape, block.permutation.shape) == ([], (0, 3), (0, 2))


def test_threads_may_share_a_relabeller():
    relabeller = sr.Relabeller("mu[k]", labels="z", method="minvar")

    def run_chain(chain):
        values = shuffled(mixture(500, chain)[0], chain)
        return [relabeller.update(rows(values, row), chain).values["mu"].argsort() for row in range(500)]

    with ThreadPoolExecutor(4) as pool:
        assert len(np.unique(np.concatenate(list(pool.map(run_chain, range(4)))), axis=0)) == 1


@pytest.mark.parametrize(
    ("values", "arguments", "complaint"),
    [
        (FIRST | {"mu": np.zeros(3)}, {}, "chain 0, draw 1: mu has shape (3,) but had (2,)"),
        (FIRST | {"beta": 1.0}, {}, "beta is new"),
        ({"mu": FIRST["mu"], "z": FIRST["z"]}, {}, "alpha is missing"),
        (FIRST | {"mu": [1.0, [2.0]]}, {}, "chain 0, draw 1: mu is not a rectangular array"),
        (FIRST | {"alpha": "high"}, {}, "alpha has type <U4: only real numbers"),
        (FIRST | {"alpha": 1j}, {}, "alpha has type complex128"),
        (np.zeros(2), {}, "a draw must map names to arrays"),
        (FIRST, {"logp": [1.0, 2.0]}, "logp must be one value"),
        (FIRST, {"warmup": np.array([True, False])}, "warmup must be one value"),
        (FIRST, {"chain": 0.5}, "chain must be a whole number or text"),
    ],
)
def test_a_draw_that_does_not_fit_is_refused_and_the_run_goes_on(relabeller, values, arguments, complaint):
    with pytest.raises(sr.InputError, match=re.escape(complaint)):
        relabeller.update(values, **arguments)
    draw = relabeller.update(SWAPPED)
    assert (draw.index, draw.permutation.tolist()) == (1, [1, 0])


def test_a_refused_first_draw_fixes_no_shapes():
    relabeller = sr.Relabeller("mu[k]", method="pivot")
    with pytest.raises(sr.InputError):
        relabeller.update({"mu": [1.0, 2.0]})
    assert relabeller.update({"mu": [1.0, 2.0, 3.0]}, logp=0).permutation.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({}, "alpha has no leading draw axis"), ({"alpha": [1, 2]}, "z has 3 draws but alpha has 2")],
)
def test_a_block_needs_one_draw_axis(relabeller, change, complaint):
    with pytest.raises(sr.InputError, match=complaint):
        relabeller.update_many({"alpha": 1} | FIRST | change)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"mu": np.array([20, np.nan])}, "mu[1] is nan"),
        ({"mu": np.array([-np.inf, 10])}, "mu[0] is -inf"),
        (
            {"z": np.array([1, 2, 0])},
            "z[1] is 2, but labels must be whole numbers from 0 to 1: check label_base",
        ),
        ({"z": np.array([1, 0, -1])}, "z[2] is -1,"),
        ({"z": np.array([1, 2**16, 0])}, "z[1] is 65536,"),
        ({"z": np.array([0.5, 1, 0])}, "z[0] is 0.5,"),
        ({"z": np.array([np.nan, 1, 0])}, "z[0] is nan,"),
    ],
)
def test_a_draw_that_cannot_be_relabelled_is_flagged_and_kept_as_it_was(relabeller, change, complaint):
    with pytest.warns(sr.StreamWarning, match=re.escape(f"chain b, draw 0: {complaint}")) as caught:
        draw = relabeller.update(SWAPPED | change, chain="b")
    assert (draw.flagged, draw.margin, draw.permutation.tolist()) == (True, 0, [0, 1])
    assert_same_draws(draw.values, SWAPPED | change)
    assert caught[0].filename == __file__


def test_labels_that_are_not_matched_must_still_be_in_range():
    relabeller = sr.Relabeller(labels=["z", "next"], match="z", k=2)
    relabeller.update({"z": [0, 0, 1], "next": 1})
    assert relabeller.update({"z": [1, 1, 0], "next": 1}).values["next"] == 0
    with pytest.warns(sr.StreamWarning, match="next is 2"):
        assert relabeller.update({"z": [1, 1, 0], "next": 2}).flagged


def test_a_chain_of_bad_draws_gives_few_warnings():
    with pytest.warns(sr.StreamWarning) as caught:
        sr.Relabeller("mu[k]").update_many({"mu": np.full((5000, 2), np.nan)})
    assert len(caught) == 7
    assert "That makes 1,000 in this chain" in str(caught[-1].message)
