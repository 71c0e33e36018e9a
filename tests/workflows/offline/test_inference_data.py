import arviz as az
import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr

TRUTH = np.array([-5.0, 0.0, 5.0])
NAMES = ["left", "middle", "right"]


def switching(draws, seed):
    """Three chains whose draws are each in a random labelling, with two observations a component."""
    rng = np.random.default_rng(seed)
    order = rng.permuted(np.tile(np.arange(3), (3, draws, 1)), axis=-1)
    return {
        "mu": (TRUTH[order] + rng.normal(0, 0.1, order.shape)).astype(np.float32),
        "z": np.repeat(order.argsort(-1), 2, axis=-1).astype(np.int8),
        "tau": rng.normal(size=(3, draws)),
    }


def group_of(values):
    axes = {"mu": ("cluster",), "z": ("observation",), "tau": ()}
    variables = {name: (("chain", "draw", *axes[name]), array) for name, array in values.items()}
    return xr.Dataset(variables, {"chain": range(3), "draw": range(values["mu"].shape[1]), "cluster": NAMES})


@pytest.fixture
def data():
    posterior = group_of(switching(100, 0)).assign_attrs(sampler="mine")
    posterior["mu"].attrs["units"] = "km"
    groups = {
        "/": xr.Dataset(attrs={"title": "three"}),
        "posterior": posterior,
        "warmup_posterior": group_of(switching(30, 1)),
        "observed_data": xr.Dataset({"y": ("observation", np.arange(6.0))}),
        "sample_stats": xr.Dataset({"energy": (("chain", "draw"), np.ones((3, 100)))}),
    }
    return xr.DataTree.from_dict(groups)


def as_inference_data(tree):
    if not az.__version__.startswith("0."):
        pytest.skip("ArviZ 1 has DataTree in place of InferenceData")
    return az.InferenceData(attrs=dict(tree.attrs), **{name: tree[name].to_dataset() for name in tree})


either_kind = pytest.mark.parametrize(
    "convert", [as_inference_data, lambda tree: tree], ids=["InferenceData", "DataTree"]
)


@pytest.mark.slow
@pytest.mark.parametrize("refine", [False, True])
@either_kind
def test_warm_up_and_posterior_share_one_labelling(data, convert, refine):
    given = convert(data)
    result = sr.relabel(given, "mu[k]", labels="z", refine=refine)
    assert type(result) is type(given)
    means = result.posterior["mu"].mean(("chain", "draw")).values
    np.testing.assert_allclose(np.sort(means), TRUTH, atol=0.05)
    for prefix in ("", "warmup_"):
        group, permutation = result[f"{prefix}posterior"], result[f"{prefix}permutations"]["permutation"]
        assert abs(group["mu"] - means).max() < 1
        assert (group["z"] == np.repeat(means.argsort(), 2)).all()
        raw = data[f"{prefix}posterior"]["mu"].values
        np.testing.assert_array_equal(group["mu"], np.take_along_axis(raw, permutation.values, -1))


@either_kind
def test_all_else_is_kept_and_the_input_is_untouched(data, convert):
    given, before = convert(data), convert(data.copy(deep=True))
    result = sr.relabel(given, "mu[k]", labels="z")
    assert result.posterior["cluster"].values.tolist() == NAMES
    assert list(result.posterior.data_vars) == ["mu", "z", "tau"]
    assert (result.posterior["mu"].dtype, result.posterior["z"].dtype) == (np.float32, np.int8)
    assert (result.posterior["mu"].attrs, result.posterior.attrs["sampler"]) == ({"units": "km"}, "mine")
    assert result.attrs["title"] == "three"
    for group in ("observed_data", "sample_stats"):
        assert result[group].identical(before[group])
    result.posterior["tau"].values[:] = result.observed_data["y"].values[:] = 0
    assert list(given) == list(before)
    assert all(given[group].identical(before[group]) for group in before)


def test_data_is_the_draws_when_alone_and_the_observations_beside_them(data):
    assert sr.relabel(data=data, components="mu[k]").identical(sr.relabel(data, "mu[k]"))
    posterior = data.posterior.to_dataset().assign(tau=abs(data.posterior["tau"]) + 1)
    result = sr.relabel(posterior, "mu[k]", method="stephens", data=TRUTH, mixture={"mean": "mu"})
    assert result["mu"].std(("chain", "draw")).max() < 0.2


def test_dimensions_may_come_in_any_order(data):
    posterior = data.posterior.to_dataset()
    expected = sr.relabel(posterior, "mu[k]")["mu"]
    turned = posterior.transpose("cluster", "draw", "chain", ...)
    assert sr.relabel(turned, "mu[k]")["mu"].identical(expected.transpose("cluster", "draw", "chain"))


def test_a_tree_needs_no_coordinates(data):
    tree = xr.DataTree.from_dict({"posterior": data.posterior.to_dataset().drop_vars(["chain", "draw"])})
    for posterior in (sr.relabel(tree, "mu[k]").posterior, sr.relabel(tree.posterior, "mu[k]")):
        np.testing.assert_allclose(np.sort(posterior["mu"].mean(("chain", "draw"))), TRUTH, atol=0.05)


def test_a_result_can_be_relabelled_again_and_saved(data, tmp_path):
    again = sr.relabel(sr.relabel(data, "mu[k]"), "mu[k]", method="minvar")
    again.to_netcdf(tmp_path / "again.nc")
    saved = az.from_netcdf(tmp_path / "again.nc")
    from_raw = np.take_along_axis(data.posterior["mu"].values, saved.permutations["permutation"].values, -1)
    np.testing.assert_array_equal(saved.posterior["mu"], from_raw)


def test_components_are_inferred_and_recorded(data):
    assert sr.relabel(data).posterior.attrs["inferred_options"] == "-c 'mu[k]' --labels z --label-base 0"


def test_a_draw_with_a_nan_is_flagged_and_left_alone(data):
    data.posterior["mu"].values[1, 4, 2] = np.nan
    with pytest.warns(sr.StreamWarning, match=r"chain 1, draw 34: mu\[right\] is nan"):
        result = sr.relabel(data, "mu[k]")
    assert np.argwhere(result.permutations["flagged"].values).tolist() == [[1, 4]]
    np.testing.assert_array_equal(result.posterior["mu"][1, 4], data.posterior["mu"][1, 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"components": "mo[k]"}, "did you mean 'mu'"),
        ({"components": "mu[k]", "metod": "ecr"}, "did you mean 'method'"),
        ({"components": "mu[k]", "discard": 10}, "discard belongs to the verdict"),
    ],
)
def test_wrong_options_are_named(data, arguments, message):
    with pytest.raises(sr.InputError, match=message):
        sr.relabel(data, **arguments)


def test_something_else_than_draws_is_refused():
    with pytest.raises(sr.InputError, match="has no posterior"):
        sr.relabel("draws.nc", "mu[k]")


@pytest.mark.slow
def test_pymcs_chains_agree_afterwards(reference):
    data = az.from_netcdf(reference / "sampler-output/pymc_k3.nc")
    assert az.rhat(data)["mu"].max() == pytest.approx(2.41, abs=0.01)
    assert az.rhat(sr.relabel(data))["mu"].max() < 1.01
