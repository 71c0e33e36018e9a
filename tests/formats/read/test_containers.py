"""Draws inside HDF5, JSON, NumPy's files and Feather."""

import gzip
import json
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from streamrelabel.errors import InputError, StreamWarning
from tests.formats import layouts
from tests.formats.reading import assert_holds, read

RAW, _ = layouts.posterior()
ONE = {name: array[:1] for name, array in RAW.items()}
CHAINS = [{name: array[chain] for name, array in RAW.items()} for chain in (0, 1)]
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*is read from:streamrelabel.StreamWarning")


def save_json(path, value):
    path.write_text(json.dumps(value, default=np.ndarray.tolist))


def save_hdf5(path, value):
    def fill(group, items):
        for name, item in items.items():
            fill(group.create_group(name), item) if isinstance(item, dict) else group.create_dataset(
                name, data=item
            )

    with h5py.File(path, "w") as file:
        fill(file, value)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit"


@pytest.mark.parametrize("save", [save_json, save_hdf5])
@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (RAW, RAW),
        (CHAINS[0] | {"K": 3, "prior": np.ones(3)}, ONE),
        ({"fit": {"posterior": RAW, "seed": 1}, "data": {"y": np.ones(90)}}, RAW),
        ({"samples": {"chain_10": CHAINS[1], "chain_9": CHAINS[0]}, "waic": {"points": np.ones(70)}}, RAW),
        (
            {
                name: {str(draw): array[0, draw] for draw in range(40)}
                for name, array in RAW.items()
                if name != "tau"
            }
            | {"tau": RAW["tau"][0]},
            ONE,
        ),
        (
            {name: array.reshape(80, *array.shape[2:]) for name, array in RAW.items()}
            | {"chain": np.arange(80) // 40, "iteration": np.arange(80) % 40},
            RAW,
        ),
        ({name: column.to_numpy() for name, column in layouts.wide(RAW).items()}, RAW),
    ],
    ids=["by chain", "one chain", "inside", "chains", "an item a draw", "stacked", "columns"],
)
def test_the_draws_are_found(path, save, value, expected):
    save(path, value)
    assert_holds(read(path), expected)


@pytest.mark.parametrize("settings", ["columns", "records", "split", "index", "lines"])
def test_pandas_json_is_read(path, settings):
    table = layouts.wide(RAW).round(3)
    table.to_json(path, orient=settings.replace("lines", "records"), lines=settings == "lines")
    assert_holds(read(path), {name: array.round(3) for name, array in RAW.items()})


def test_a_list_of_chains_may_differ_in_length_and_a_list_of_draws_in_shape(path):
    save_json(path, [CHAINS[0], {name: array[:35] for name, array in CHAINS[1].items()}])
    np.testing.assert_equal(read(path)[1]["b"], RAW["b"][1, :35])
    save_json(path, [{"mu": [1.5, 2.5, 3.5][: draw % 4], "lp": -draw} for draw in range(40)])
    np.testing.assert_equal(
        read(path)[0]["mu"][:3], [[np.nan] * 3, [1.5, np.nan, np.nan], [1.5, 2.5, np.nan]]
    )
    np.testing.assert_equal(read(path)[0]["logp__"], -np.arange(40))


@pytest.mark.parametrize("save", [save_json, save_hdf5])
def test_several_fits_are_listed_and_one_can_be_selected(path, save):
    save(path, {"fits": {"plain": CHAINS[0], "marginal": RAW}})
    with pytest.raises(InputError, match=r"--select 'fits/marginal'  # 80 rows of"):
        read(path)
    assert_holds(read(path, select="fits/marginal"), RAW)
    assert_holds(read(path, select="plain"), ONE)
    assert_holds(read(path, select="fits$plain$mu"), {"mu": ONE["mu"]})
    with pytest.raises(
        InputError, match="no draws named 'fits/plan' for --select: did you mean 'fits/plain'"
    ):
        read(path, select="fits/plan")


def test_select_chooses_a_tree_a_group_or_an_array(path):
    draws = layouts.dataset(RAW)
    groups = {"a/posterior": draws, "a/prior": -draws, "b/posterior": 2 * draws}
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="choose with --select from a/posterior"):
        read(path)
    for select, factor in {"a": 1, "a/prior": -1, "b/posterior": 2}.items():
        assert_holds(read(path, select=select), {name: factor * array for name, array in RAW.items()})
    np.savez(path, **RAW)
    assert_holds(read(path.with_suffix(".npz"), select="b"), {"b": RAW["b"]})
    layouts.wide(RAW).to_csv(path)
    with pytest.raises(InputError, match="holds one table"):
        read(path, select="b")


def test_arrays_that_are_left_out_are_named(path):
    save_hdf5(path, CHAINS[0] | {"y": np.ones(25)})
    with pytest.warns(StreamWarning, match="other lengths than its 40 draws, which are not read: y"):
        assert_holds(read(path), ONE)


def test_links_are_not_followed(path):
    save_hdf5(other := path.with_name("other"), {"secret": np.ones((40, 2))})
    save_hdf5(path, CHAINS[0])
    with h5py.File(path, "a") as file:
        file["outside"], file["loop"] = h5py.ExternalLink(other, "secret"), file
    assert_holds(read(path), ONE)


@pytest.mark.parametrize(
    ("array", "settings", "expected"),
    [
        (RAW["mu"], {}, {"x": RAW["mu"]}),
        (RAW["b"][0], {"vectors": ["b"]}, {"b": ONE["b"]}),
        (RAW["mu"].swapaxes(0, 1), {"columns": "mu[3]"}, {"mu": RAW["mu"]}),
        (RAW["b"][0].reshape(40, 6).astype(">f8"), {"columns": "b[*,2]"}, {"b": ONE["b"]}),
        (
            np.asfortranarray(np.arange(4000).reshape(40, 100) % 3),
            {},
            {"z": np.arange(4000).reshape(1, 40, 100) % 3},
        ),
    ],
)
def test_a_bare_array_is_read_and_said_to_be(path, array, settings, expected):
    np.save(path, array)
    with pytest.warns(StreamWarning, match="array with no name, which is read as .* of 40 draws"):
        assert_holds(read(path.with_suffix(".npy"), **settings), expected)


@pytest.mark.parametrize(
    "settings", [{"chunksize": 7}, {"compression": "uncompressed"}, {"version": 1}], ids=str
)
def test_feather_is_read(path, settings):
    with warnings.catch_warnings(action="ignore"):  # the first version is deprecated
        layouts.wide(RAW).to_feather(path, **settings)
    assert_holds(read(path), RAW)


def test_bilbys_posterior_is_read_and_nested_samples_are_said_to_be_no_chain(path):
    columns = {"a": RAW["tau"][0], "log_likelihood": np.arange(40.0), "log_prior": np.zeros(40)}
    frame = {"__dataframe__": True, "content": columns}
    result = {
        "search_parameter_keys": ["a"],
        "posterior": frame,
        "nested_samples": frame,
        "samples": RAW["mu"][0],
    }
    path.write_bytes(gzip.compress(json.dumps(result, default=np.ndarray.tolist).encode()))
    with pytest.warns(StreamWarning, match="as nested sampling leaves them"):
        assert_holds(read(path), {"a": ONE["tau"]})


@pytest.mark.integration
@pytest.mark.filterwarnings("default")
def test_emcees_own_backend_is_read_as_far_as_the_run_got(path):
    import emcee

    sampler = emcee.EnsembleSampler(8, 3, lambda x: -x @ x, backend=emcee.backends.HDFBackend(path))
    for _ in zip(range(20), sampler.sample(RAW["mu"][0, :8], iterations=50), strict=False):
        pass
    assert_holds(chains := read(path), {"theta": sampler.get_chain().swapaxes(0, 1)})
    np.testing.assert_equal(chains[7]["logp__"], sampler.get_log_prob()[:, 7])


def test_a_data_frame_of_records_in_hdf5_is_a_table(path):
    save_hdf5(path, {"samples": pd.DataFrame(layouts.wide(RAW)).to_records(index=False)})
    assert_holds(read(path), RAW)


def test_a_few_draws_of_many_labels_are_not_taken_for_chains(path):
    np.save(path, labels := np.arange(2000).reshape(20, 100) % 3)
    with pytest.warns(StreamWarning, match="one chain of 20 draws"):
        assert_holds(read(path.with_suffix(".npy")), {"z": labels[None]})
