"""Every way of carrying a label, through each route that apply a permutation."""

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.draws import Choice
from tests.engine.models import assert_same_draws, engine_for, random_orders, rows

COUNT = 6
TYPES = ["bool", "int8", "uint8", "int16", "int32", "uint64", "int64", "float16", "float32", "float64"]


def by_layout(values, orders, options):
    return engine_for(values, **options).layout.permute(values, orders)


def by_records(values, orders, options):
    layout, flags = engine_for(values, **options).layout, np.zeros(COUNT, np.uint8)
    records = layout.schema.pack_many(values, np.zeros(COUNT), flags)
    permuted = layout.apply_to_records(records, Choice(orders, np.zeros(COUNT), flags))
    return layout.schema.unpack(permuted).values


def by_update_many(values, orders, options):
    return sr.Relabeller(**options).update_many(values).values


def by_update(values, orders, options):
    relabeller = sr.Relabeller(**options)
    draws = [relabeller.update(rows(values, row)).values for row in range(COUNT)]
    return {name: np.stack([draw[name] for draw in draws]) for name in values}


@pytest.fixture(params=[by_layout, by_records, by_update_many, by_update])
def check(request):
    """Check that each draw becomes ``expect(draw, p)``, under an order p that a key variable forces."""

    def run(values, expect, k=3, components=(), **options):
        orders = random_orders(COUNT, k, seed=3)
        values = values | {"key": orders.argsort(axis=1).astype(float)}
        options |= {"components": ["key[k]", *components], "match": "key", "method": "order"}
        found = request.param(values, orders, options)
        draws = [rows(values, row) | expect(rows(values, row), p) for row, p in enumerate(orders)]
        expected = {name: np.array([draw[name] for draw in draws], values[name].dtype) for name in values}
        assert_same_draws(found, expected | {"key": np.tile(np.arange(float(k)), (COUNT, 1))})

    return run


def numbers(*shape, dtype=float, seed=0):
    return (
        np.random.default_rng(seed)
        .integers(2 if dtype == "bool" else 100, size=(COUNT, *shape))
        .astype(dtype)
    )


@pytest.mark.parametrize("dtype", TYPES)
def test_the_marked_axes_are_permuted_and_types_are_kept(check, dtype):
    shapes = {
        "mu": (3,),
        "m": (3, 2),
        "cov": (3, 3, 3),
        "p": (5, 3),
        "mid": (2, 3, 4),
        "A": (3, 3),
        "B": (3, 2, 3),
    }
    check(
        {name: numbers(*shape, dtype=dtype) for name, shape in shapes.items()},
        lambda d, p: (
            {name: d[name][p] for name in ("mu", "m", "cov")}
            | {name: d[name][:, p] for name in ("p", "mid")}
            | {name: d[name][p][..., p] for name in "AB"}
        ),
        components=["mu[k]", "m[k,:]", "cov[k, :, :]", "p[:,k]", "mid[:,k,:]", "A[k,k]", "B[k,:,k]"],
    )


@pytest.mark.parametrize("first", [0, 1])
def test_labels_in_names_are_permuted_in_numerical_order(check, first):
    k = 11
    shapes = {"p{}": (), "c_{}": (2,), "theta{}": (k,)}
    values = {
        form.format(first + j): numbers(*shape, seed=j)
        for form, shape in shapes.items()
        for j in reversed(range(k))
    }

    def expect(draw, p):
        moved = {form.format(first + j): draw[form.format(first + p[j])] for form in shapes for j in range(k)}
        return {name: value[p] if name.startswith("theta") else value for name, value in moved.items()}

    check(values | {"p_other": numbers()}, expect, k, ["p{k}", "c_{k}[:]", "theta{k}[k]"])


def test_a_name_may_hold_two_labels(check):
    cells = list(np.ndindex(3, 3))
    values = {f"a{i}_{j}": numbers(seed=3 * i + j) for i, j in cells}
    check(values, lambda d, p: {f"a{i}_{j}": d[f"a{p[i]}_{p[j]}"] for i, j in cells}, components=["a{k}_{k}"])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", TYPES[1:])
@pytest.mark.parametrize(("k", "base"), [(1, 1), (3, 0), (15, 1), (16, 0), (16, 1), (127, 1)])
def test_label_values_are_renamed_and_keep_their_type(check, dtype, k, base):
    shapes = {"z": (70,), "grid": (4, 5), "state": (), "none": (0,)}
    values = {name: (numbers(*shape) * 7 % k + base).astype(dtype) for name, shape in shapes.items()}

    def expect(draw, p):
        return {name: np.argsort(p)[draw[name].astype(int) - base] + base for name in shapes}

    check(values, expect, k, labels=list(shapes), label_base=base)


def test_booleans_may_label_two_components(check):
    check({"z": numbers(9, dtype="bool")}, lambda d, p: {"z": d["z"] ^ (p[0] == 1)}, k=2, labels="z")


def test_two_hundred_components_fit_unsigned_bytes(check):
    values = {"z": 100 + numbers(50, dtype="uint8"), "A": numbers(200, 200, dtype="float32")}
    check(
        values, lambda d, p: {"z": np.argsort(p)[d["z"]], "A": d["A"][p][:, p]}, 200, ["A[k,k]"], labels="z"
    )


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_a_complement_becomes_one_minus_itself_on_a_swap(check, dtype):
    values = {"theta": numbers(dtype=dtype) / 100, "each": numbers(4, dtype=dtype) / 100}
    check(values, lambda d, p: {name: 1 - d[name] for name in values if p[0]}, k=2, complement=list(values))


def test_probabilities_are_permuted_by_column(check):
    check({"p": numbers(5, 3) / 100}, lambda d, p: {"p": d["p"][:, p]}, probabilities="p")


@pytest.mark.filterwarnings("error")
def test_other_variables_pass_through_and_only_matched_ones_need_be_finite(check):
    values = {"alpha": numbers(), "same_length": numbers(3, dtype="int16"), "follower": numbers(3)}
    values["alpha"][2], values["follower"][3, 1] = np.nan, np.inf
    check(values, lambda d, p: {"follower": d["follower"][p]}, components=["follower[k]"])


@pytest.mark.parametrize(
    ("match", "swapped"), [("a", True), ("b", False), ("c", True), ("theta", True), (["a", "b"], False)]
)
def test_only_the_matched_variables_decide(match, swapped):
    relabeller = sr.Relabeller(["a[k]", "b[k]", "c_{k}"], complement="theta", match=match, method="minvar")
    relabeller.update({"a": [0.0, 1.0], "b": [0.0, 9.0], "c_1": 0.0, "c_2": 1.0, "theta": 0.2})
    draw = relabeller.update({"a": [1.0, 0.0], "b": [0.0, 9.0], "c_1": 1.0, "c_2": 0.0, "theta": 0.7})
    assert draw.permutation.tolist() == ([1, 0] if swapped else [0, 1])


def test_a_transition_matrix_is_matched_by_its_diagonal():
    first, order = np.array([[0.9, 0.1, 0], [0.3, 0.5, 0.2], [0.1, 0.2, 0.7]]), [2, 0, 1]
    relabeller = sr.Relabeller("A[k,k]", method="minvar")
    relabeller.update({"A": first})
    np.testing.assert_array_equal(relabeller.update({"A": first[order][:, order]}).values["A"], first)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"components": "mu[k]", "labels": "z"}, "robust"),
        ({"components": "mu[k]", "labels": "z", "match": "z"}, "membership"),
        ({"labels": "z", "k": 5}, "membership"),
        ({"probabilities": "p"}, "stephens"),
    ],
)
def test_the_default_method_suits_what_is_matched(options, method):
    assert (
        engine_for({"mu": numbers(3), "z": numbers(4), "p": numbers(4, 3)}, **options).layout.method == method
    )
