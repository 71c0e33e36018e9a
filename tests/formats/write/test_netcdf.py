import arviz as az
import numpy as np
import pytest
import xarray as xr

from streamrelabel.errors import StreamWarning
from streamrelabel.formats.write.output import Output
from tests.formats.writing import in_turns, layout_of, output_chunk, random_values, write


@pytest.mark.slow
def test_arviz_reads_every_group_with_its_types(tmp_path):
    chains = {1: random_values(40, 0), 0: random_values(40, 1)}
    write(tmp_path / "a.nc", in_turns(chains, warmup=10))
    data = az.from_netcdf(tmp_path / "a.nc")
    for prefix, draws in (("warmup_", np.arange(10)), ("", np.arange(10, 40))):
        for name, example in chains[0].items():
            written = data[f"{prefix}posterior"][name]
            assert written.dtype == example.dtype
            np.testing.assert_array_equal(written, [chains[0][name][draws], chains[1][name][draws]])
        np.testing.assert_array_equal(data[f"{prefix}sample_stats"]["lp"], [-draws] * 2)
        np.testing.assert_array_equal(data[f"{prefix}permutations"]["permutation"][..., 0], [draws % 2] * 2)
        np.testing.assert_array_equal(data[f"{prefix}permutations"]["index"], [draws] * 2)
    assert data.sample_stats["diverging"].dtype == bool
    assert data.posterior.attrs["run"] == "test"
    assert np.isfinite(az.summary(data, var_names="mu")["r_hat"]).all()


def test_shorter_chains_end_in_missing_values(tmp_path):
    chains = {"run10": random_values(300, 0), "run2": random_values(200, 1)}
    with pytest.warns(StreamWarning, match="the chains have 200 to 300 draws"):
        write(tmp_path / "a.nc", in_turns(chains))
    posterior = az.from_netcdf(tmp_path / "a.nc").posterior
    assert posterior["chain"].values.tolist() == ["run2", "run10"]
    for name, array in chains["run2"].items():
        np.testing.assert_array_equal(posterior[name].sel(chain="run10"), chains["run10"][name])
        np.testing.assert_array_equal(posterior[name].sel(chain="run2")[:200], array)
        assert posterior[name].sel(chain="run2")[200:].isnull().all()


def test_a_run_still_in_warm_up_has_an_empty_posterior(tmp_path):
    write(tmp_path / "a.nc", in_turns({0: random_values(9, 0)}, warmup=100))
    data = az.from_netcdf(tmp_path / "a.nc")
    assert (data.posterior.sizes["draw"], data.warmup_posterior.sizes["draw"]) == (0, 9)


def test_awkward_names_become_legal_and_stay_apart(tmp_path):
    names = ["a/b", "a_b", "chain", "draw", "mu_dim_0", ".", "x\0y", "end ", "σ²", "é" * 150, "é" * 151]
    values = {"mu": np.zeros((3, 2)), **{name: np.full(3, number) for number, name in enumerate(names)}}
    write(
        tmp_path / "a.nc", [output_chunk(0, 0, values | {"none": np.zeros((3, 0)), "half": np.ones(3, "f2")})]
    )
    with xr.open_datatree(tmp_path / "a.nc") as tree:
        variables = tree["posterior"].data_vars
        found = {each.attrs.get("long_name", name): each.values for name, each in variables.items()}
        assert {"a_b", "σ²", "mu_dim_0"} <= set(variables)
    assert [found[name.replace("\0", " ")][0, 0] for name in names] == list(range(len(names)))
    assert (found["none"].shape, found["half"].dtype) == ((1, 3, 0), np.float32)


def test_stans_sampler_columns_get_arvizs_names(tmp_path):
    stats = {"stepsize__": np.array([0.1]), "divergent__": np.ones(1), "mine__": np.array([7])}
    write(tmp_path / "a.nc", [output_chunk(0, 0, random_values(1, 0), diverging=True)], stats)
    written = az.from_netcdf(tmp_path / "a.nc").sample_stats
    assert {name: each.item() for name, each in written.items()} == {
        "step_size": 0.1,
        "mine": 7,
        "lp": 0,
        "diverging": True,
    }


def test_dimensions_that_clash_or_do_not_fit_are_given_other_names(tmp_path):
    values = {"mu": np.zeros((3, 2)), "A": np.zeros((3, 2, 2)), "v": np.zeros((3, 5)), "u": np.zeros((3, 1))}
    dims = {"mu": ["k"], "A": ["k", "k"], "v": ["mu"], "u": ["one", "two"]}
    naming = {"dims": dims, "coords": {"k": ["a", "b"], "mu": [1, 2]}}
    Output(tmp_path / "a.nc").write(layout_of(values), [output_chunk(0, 0, values)], {}, naming=naming)
    with xr.open_dataset(tmp_path / "a.nc", group="posterior") as posterior:
        found = {name: each.dims[2:] for name, each in posterior.items()}
        assert found == {"mu": ("k",), "A": ("k", "k_2"), "v": ("mu_2",), "u": ("u_dim_0",)}
        assert (posterior["k_2"].values.tolist(), posterior["mu_2"].values.tolist()) == (
            ["a", "b"],
            [*range(5)],
        )
