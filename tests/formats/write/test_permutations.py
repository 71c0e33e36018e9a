import numpy as np
import pandas as pd
import pytest

from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.files import relabel_files
from tests.formats import layouts

pytestmark = pytest.mark.slow

RAW, TRUTH = layouts.posterior()


@pytest.mark.parametrize(
    ("given", "out", "style"),
    [
        ("in.csv", "out.csv", "stan"),
        ("in.csv", "out.csv", "keep_names"),
        ("in.nc", "out.csv", "keep_names"),
        ("in.nc", "out.nc", "keep_names"),
    ],
)
def test_an_output_with_no_place_for_permutations_has_them_beside_it(tmp_path, given, out, style):
    layouts.wide(RAW).to_csv(tmp_path / "in.csv", index=False)
    layouts.dataset(RAW).to_netcdf(tmp_path / "in.nc", engine="h5netcdf")
    options = {"components": ["mu[k]", "b[k,:]"]}
    relabel_files([tmp_path / given], options, Output(tmp_path / out, **{style: True}), sort="mu")
    table = pd.read_csv(beside := tmp_path / f"{out}.permutations.txt")
    assert table[["chain", "draw"]].to_numpy().tolist() == [
        [chain, at] for chain in (1, 2) for at in range(40)
    ]
    order = table.filter(like="permutation").to_numpy().reshape(2, 40, 3)
    np.testing.assert_equal(np.take_along_axis(RAW["mu"], order, 2), TRUTH["mu"])
    relabel_files([tmp_path / given], options, Output(tmp_path / out))
    assert beside.exists() == (style == "stan")  # whose numbered files are still there
