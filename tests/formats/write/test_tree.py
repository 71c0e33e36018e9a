import numpy as np
import pytest
import xarray as xr

from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.files import relabel_files
from tests.formats import layouts

RAW, TRUTH = layouts.posterior()
pytestmark = pytest.mark.filterwarnings("ignore:::zarr")


def groups(chains=slice(None)):
    posterior = layouts.dataset(RAW).isel(chain=chains)
    return {
        "posterior": posterior,
        "log_likelihood": posterior[["tau"]].rename(tau="y"),
        "observed_data": xr.Dataset({"y": ("site", [1.0, 2.0])}, {"site": ["north", "south"]}),
    }


def relabelled(*paths, keep_names=False, **given):
    output = Output(paths[0].with_name("out.nc"), keep_names=keep_names)
    relabel_files(paths, {"components": ["mu[k]", "b[k,:]"], **given}, output, sort="mu")
    with xr.open_datatree(output.path) as tree:
        return tree.load()


def assert_is_whole(tree):
    for name, group in (groups() | {"posterior": layouts.dataset(TRUTH)}).items():
        xr.testing.assert_equal(tree[name].to_dataset(), group)


def test_zarr_keeps_its_groups_and_attributes_that_netcdf_has_no_type_for(tmp_path):
    tree = xr.DataTree.from_dict(groups() | {"/": xr.Dataset(attrs={"tuned": True, "steps": {"a": 1}})})
    tree.to_zarr(tmp_path / "in.zarr")
    assert_is_whole(result := relabelled(tmp_path / "in.zarr"))
    assert (result.attrs, "permutations" in result) == ({"tuned": "true", "steps": '{"a": 1}'}, True)


def test_a_file_for_each_chain_gives_one_tree_and_keep_names_adds_no_group(tmp_path):
    for chain in range(2):
        xr.DataTree.from_dict(groups([chain])).to_netcdf(tmp_path / f"{chain}.nc")
    assert_is_whole(result := relabelled(tmp_path / "0.nc", tmp_path / "1.nc", keep_names=True))
    assert set(result) == set(groups())


@pytest.mark.slow
@pytest.mark.parametrize("saved", [0, 4])
def test_discarded_draws_move_to_warm_up_in_every_group(tmp_path, saved):
    warmup = {"warmup_posterior": layouts.dataset(RAW).isel(draw=slice(saved))} if saved else {}
    xr.DataTree.from_dict(groups() | warmup).to_netcdf(tmp_path / "in.nc")
    tree = relabelled(tmp_path / "in.nc", discard=10)
    np.testing.assert_array_equal(tree["posterior/mu"], TRUTH["mu"][:, 10 - saved :])
    np.testing.assert_array_equal(tree["warmup_posterior/mu"][:, saved:], TRUTH["mu"][:, : 10 - saved])
    np.testing.assert_array_equal(tree["log_likelihood/y"], tree["posterior/tau"])
    assert tree["warmup_permutations"].sizes["draw"] == 10
    assert tree["observed_data/site"].values.tolist() == ["north", "south"]


def test_a_long_tables_index_columns_become_dimensions(tmp_path):
    layouts.spread_draws(RAW).to_csv(tmp_path / "in.csv", index=False)
    posterior = relabelled(tmp_path / "in.csv")["posterior"].to_dataset()
    xr.testing.assert_equal(posterior.drop_vars("draw"), layouts.dataset(TRUTH).drop_vars("draw"))
