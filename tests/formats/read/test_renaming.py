"""Tables with no names or useless ones, and ``--columns``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.read.reading import Reading
from streamrelabel.formats.read.table import TableReader
from tests.formats.reading import assert_holds, gather, read

RNG = np.random.default_rng(0)
VALUES, LABELS = RNG.normal(size=(40, 9)), RNG.integers(4, size=(40, 12))
NAMED = {"w": VALUES[None, :, :3], "peak": VALUES[None, :, 3:].reshape(1, 40, 2, 3)}
SAVERS = {
    "no header": lambda path, array: np.savetxt(path, array),
    "a title": lambda path, array: np.savetxt(path, array, header="my draws", delimiter=","),
    "pandas": lambda path, array: pd.DataFrame(array).to_csv(path),
    "pandas, no index": lambda path, array: pd.DataFrame(array).to_csv(path, index=False),
    "parquet": lambda path, array: pd.DataFrame(array).rename(columns=str).to_parquet(path),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*without names")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "draws"


@pytest.mark.parametrize("columns", ["w[3] peak[2,3]", "w[*], peak[2, 3]", "w[3] peak[*,3]"])
@pytest.mark.parametrize("saver", SAVERS)
def test_columns_are_named_in_order_with_the_last_axis_fastest(path, saver, columns):
    SAVERS[saver](path, VALUES)
    assert_holds(read(path, columns=columns), NAMED)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("chain,a,a,a,a,a,a,a,a,a,lp__", "chain w[3] peak[2,3] lp__"),
        ("chain,a,b,c,d,e,f,g,h,i,lp__", "w[3] peak[*,3]"),
        ("chain,a,b,c,d,e,f,g,h,i,lp__", "chain w[*] peak[2,3] lp__"),
        (",".join(["chain", *(f"t.{each + 1}" for each in range(9)), "lp__"]), "w[3] peak[2,3]"),
    ],
)
def test_the_samplers_columns_may_be_named_or_left_out(path, header, columns):
    np.savetxt(path, np.c_[np.full(40, 7), VALUES, -VALUES[:, 0]], delimiter=",", header=header, comments="")
    assert_holds(chains := read(path, columns=columns), NAMED)
    np.testing.assert_equal(chains[7]["logp__"], -VALUES[:, 0])


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_one_flat_vector_is_reshaped_and_the_rest_stay(tmp_path, suffix):
    values = {"a": VALUES[None, :, :2], "theta": VALUES[None, :, 2:8], "tau": VALUES[None, :, 8]}
    if suffix == ".nc":
        variables = {
            name: (["chain", "draw", f"{name}_"][: each.ndim], each) for name, each in values.items()
        }
        xr.Dataset(variables).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    else:
        names = ["a[1]", "a[2]", *(f"theta[{each + 1}]" for each in range(6)), "tau"]
        pd.DataFrame(VALUES, columns=names).to_csv(tmp_path / "a.csv")
    flat = values.pop("theta").reshape(1, 40, 2, 3)
    assert_holds(read(tmp_path / f"a{suffix}", columns="peak[2,3]"), values | {"peak": flat})
    assert_holds(read(tmp_path / f"a{suffix}", columns="theta[*,3]"), values | {"theta": flat})
    with pytest.raises(InputError, match=r"names 8 values, but .* 9 in its variables \(a has 2, theta has 6"):
        read(tmp_path / f"a{suffix}", columns="peak[2,4]")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("", "cannot be read"),
        ("w[k]", r"cannot be read from 'w\[k\]'"),
        ("w[0] b[9]", "cannot be read"),
        ("w[*] b[*]", r"more than one \*"),
        ("w[3] w[6]", "has w twice"),
        ("w[999999999,999999999]", "but .*draws has 9 columns"),
        ("w[3] b[*,4]", "names 3 values and then a multiple of 4"),
    ],
)
def test_names_that_do_not_fit_are_refused(path, columns, message):
    np.savetxt(path, VALUES)
    with pytest.raises(InputError, match=message):
        read(path, columns=columns)


@pytest.mark.parametrize(
    ("parts", "guess"),
    [
        ([VALUES], "x[*]"),
        ([np.arange(40) * 10, LABELS], "iteration z[*]"),
        ([np.arange(40) // 20, np.arange(40) % 20, VALUES], "chain iteration x[*]"),
        ([np.arange(40) // 2, np.arange(40) % 2, VALUES], "iteration chain x[*]"),
        ([VALUES, LABELS], "x[9] z[*]"),
    ],
)
def test_a_table_with_no_names_is_refused_with_an_option_that_reads_it(path, parts, guess):
    np.savetxt(path, np.column_stack(parts))
    with pytest.raises(InputError) as refusal:
        read(path)
    assert str(refusal.value).endswith(f"--columns '{guess}'")
    assert sum(len(chain["logp__"]) for chain in read(path, columns=guess).values()) == 40


@pytest.mark.parametrize("columns", ["chain iteration x[*];w[3] peak[2,3]", "w[3] peak[2,3]"])
def test_a_second_option_may_be_added_to_the_first_or_take_its_place(path, columns):
    np.savetxt(path, np.c_[np.ones(40), np.arange(40), VALUES])
    assert_holds(read(path, columns=columns), NAMED)


@pytest.mark.parametrize("saver", SAVERS)
def test_labels_need_no_names(path, saver):
    SAVERS[saver](path, LABELS)
    with pytest.warns(StreamWarning, match="read as one vector, z"):
        assert_holds(read(path), {"z": LABELS[None]})
    assert_holds(read(path, vectors=["c"]), {"c": LABELS[None]})


def test_a_first_draw_that_counts_upwards_is_no_header(path):
    path.write_text("0 1 2 3\n0 1 1 3\n2 2 0 1\n")
    assert len(read(path)[0]["z"]) == 3


def test_a_pattern_may_still_name_numbered_columns(path):
    SAVERS["parquet"](path, VALUES[:, :3])
    assert list(open_draws([path], vectors=["{k}"]).schema) == ["0", "1", "2"]


@pytest.mark.parametrize(("counts", "shape"), [([1, 2, 3], (3, 3)), ([2], (9,))])
def test_values_that_go_missing_in_blocks_show_their_slots(path, counts, shape, recwarn):
    SAVERS["pandas"](path, np.where(np.arange(9) < 3 * np.resize(counts, (40, 1)), VALUES, np.nan))
    assert open_draws([path]).schema["x"].shape == shape
    assert any("blocks of 3" in str(each.message) for each in recwarn) == (len(shape) == 2)


@pytest.mark.parametrize("saver", ["no header", "pandas", "pandas, no index"])
def test_a_growing_table_takes_its_names_a_line_at_a_time(path, saver):
    SAVERS[saver](path, VALUES)
    reader = TableReader(path, Reading(columns="w[3] peak[2,3]"))
    pieces = [piece for line in path.read_bytes().splitlines(keepends=True) for piece in reader.feed(line)]
    assert_holds(gather(piece.chunk for piece in pieces), NAMED)
