import numpy as np
import pytest
import xarray as xr

from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read import tree as reading
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.read.tree import source_of_tree
from tests.formats.reading import gather, read

MU = np.arange(2 * 7 * 3, dtype=np.float32).reshape(2, 7, 3)
LP = -MU[..., 0].astype(float)


def groups(prefix, draws):
    chains = {"chain": [3, 5]}
    stats = {"lp": LP[:, draws], "diverging": LP[:, draws] == -6, "energy": -LP[:, draws]}
    return {
        f"{prefix}posterior": xr.Dataset({"mu": (("k", "draw", "chain"), MU[:, draws].T)}, chains),
        f"{prefix}sample_stats": xr.Dataset(
            {name: (("chain", "draw"), a) for name, a in stats.items()}, chains
        ),
    }


@pytest.fixture
def tree():
    return xr.DataTree.from_dict(groups("warmup_", slice(3)) | groups("", slice(3, None)))


@pytest.mark.parametrize("held_in", ["tree", "file", "arviz"])
def test_warmup_comes_first_with_its_statistics(tree, tmp_path, monkeypatch, held_in):
    monkeypatch.setattr(reading, "CHUNK_BYTES", 64)
    tree.to_netcdf(path := tmp_path / "fit.nc", engine="h5netcdf")
    if held_in == "arviz":
        tree = pytest.importorskip("arviz").from_netcdf(path)
    source = open_draws([path]) if held_in == "file" else source_of_tree(tree)
    steps = []
    for chunk in source.chunks(steps.append):
        np.testing.assert_equal(source.sample_stats(chunk), {"energy": -chunk.logp})
    assert (sum(steps), source.label_base, source.schema["mu"].dtype) == (source.size, 0, np.float32)
    expected = {
        chain: {"mu": MU[at], "logp__": LP[at], "warmup__": np.arange(7) < 3, "diverging__": LP[at] == -6}
        for at, chain in enumerate([3, 5])
    }
    np.testing.assert_equal(gather(source.chunks()), expected)


def test_pymcs_file_gives_what_xarray_reads(reference):
    path = reference / "sampler-output/pymc_k3.nc"
    chains = read(path).values()
    with xr.open_datatree(path) as tree:
        np.testing.assert_equal([chain["mu"] for chain in chains], tree["posterior/mu"].values)
        np.testing.assert_equal([chain["logp__"] for chain in chains], tree["sample_stats/lp"].values)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_bare_posterior_is_read(tmp_path, engine):
    xr.Dataset({"mu": (("chain", "draw", "k"), MU)}).to_netcdf(tmp_path / "fit.nc", engine=engine)
    np.testing.assert_equal(read(tmp_path / "fit.nc")[1]["mu"], MU[1])


def test_variables_that_are_not_numbers_are_left_out_with_a_warning(tree):
    tree["posterior/note"] = xr.DataArray(np.full((2, 4), "a"), dims=("chain", "draw"))
    with pytest.warns(StreamWarning, match="note left out"):
        assert list(source_of_tree(tree).schema) == ["mu"]


def test_a_damaged_file_or_one_without_a_posterior_is_refused(tree, tmp_path):
    tree.drop_nodes("posterior").to_netcdf(whole := tmp_path / "prior.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes(whole.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"prior\.nc has no posterior: choose with --select"):
        read(whole)
    with pytest.raises(InputError, match=r"cannot read .*cut\.nc as NetCDF"):
        read(tmp_path / "cut.nc")
