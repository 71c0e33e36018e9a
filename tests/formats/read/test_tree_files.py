import arviz as az
import numpy as np
import pytest
import xarray as xr

from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.files import open_draws
from tests.formats import layouts
from tests.formats.reading import assert_holds, read

RAW, _ = layouts.posterior()
pytestmark = pytest.mark.filterwarnings("error::streamrelabel.StreamWarning", "ignore:::zarr")


def assert_is_named(path):
    assert_holds(read(path), RAW)
    naming = open_draws([path]).naming
    assert (naming["dims"]["b"], naming["coords"]["term"]) == (["k", "term"], ["x", "age"])


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_read(tmp_path, version):
    xr.DataTree.from_dict({"posterior": layouts.dataset(RAW)}).to_zarr(tmp_path / "fit", zarr_format=version)
    assert_is_named(tmp_path / "fit")


@pytest.mark.skipif(not az.__version__.startswith("0."), reason="ArviZ 1 writes no JSON")
def test_arvizs_json_is_read(tmp_path):
    data = az.InferenceData(
        posterior=layouts.dataset(RAW), observed_data=xr.Dataset({"y": ("n", [1.0, 2.0])})
    )
    data.to_json(tmp_path / "fit.json")
    assert_is_named(tmp_path / "fit.json")


@pytest.mark.parametrize("extra", [{}, {"logp": RAW["tau"]}], ids=["by shapes", "by logp"])
def test_an_npz_gives_its_arrays_of_draws_and_not_its_data(tmp_path, extra):
    np.savez_compressed(tmp_path / "fit.npz", x=np.ones(7), design=np.ones((7, 2)), **RAW, **extra)
    assert_holds(chains := read(tmp_path / "fit.npz"), RAW)
    np.testing.assert_equal(chains[1]["logp__"], extra["logp"][1] if extra else np.nan)


def test_an_npz_with_no_chain_axis_is_said_to_be_one_chain(tmp_path):
    values = {"z": np.ones((1, 40, 50))} | {name: array[:1] for name, array in RAW.items() if name != "b"}
    np.savez(tmp_path / "fit.npz", **{name: array[0] for name, array in values.items()})
    with pytest.warns(StreamWarning, match="read as one chain of 40 draws"):
        assert_holds(read(tmp_path / "fit.npz"), values)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.savez(tmp_path / "fit.npz", trap=np.array([Trap()]), **RAW)
    with pytest.warns(StreamWarning, match="trap is left out, as it is pickled"):
        assert_holds(read(tmp_path / "fit.npz"), RAW)


def test_netcdf_is_opened_as_xarray_opens_it(tmp_path):
    odd = xr.Dataset({"y": ("n", [1.0, 2.0]), "n": ("m", [3, 4, 5])}, {"m": ["a", "b", "c"]}, {"units": "kg"})
    groups = {"posterior": layouts.dataset(RAW), "observed_data/inner": odd}
    xr.DataTree.from_dict(groups).to_netcdf(path := tmp_path / "fit.nc", engine="h5netcdf")
    found = open_draws([path]).parts[0].groups
    expected = {name.strip("/"): group for name, group in xr.open_groups(path, engine="h5netcdf").items()}
    assert found.keys() == expected.keys()
    for name, group in expected.items():
        xr.testing.assert_identical(found[name].copy(deep=True), group)
