from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read import lines
from streamrelabel.formats.read.files import open_draws
from tests.formats import layouts
from tests.formats.reading import assert_holds, read

RAW, _ = layouts.posterior()
SPELLINGS = {
    "plain": {},
    "semicolons": {"sep": ";", "decimal": ",", "na_rep": "NA", "lineterminator": "\r\n"},
    "utf-16": {"sep": "\t", "encoding": "utf-16"},
    "row names": {"index": True, "quoting": 2},
}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "draws.csv"


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("layout", layouts.LONG)
def test_a_long_table_gives_the_arrays_that_it_was_made_from(path, monkeypatch, layout, spelling):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2048)
    layout(RAW).reset_index(drop=True).to_csv(path, **{"index": False} | SPELLINGS[spelling])
    assert_holds(read(path), RAW)


def test_titles_comments_and_blank_rows_change_nothing(path):
    rows = layouts.ggmcmc(RAW).to_csv(index=False).splitlines()
    path.write_text("\n".join(["Second fit", "", *rows[:50], ",,,", "# checked", *rows[50:]]))
    assert_holds(read(path), RAW)


@pytest.mark.parametrize("layout", [layouts.spread_draws, layouts.gather_draws])
def test_index_columns_are_dimensions(path, layout):
    layout(RAW).to_csv(path, index=False)
    source = open_draws([path])
    assert source.naming["dims"] == {"mu": ["k"], "b": ["k", "term"]}
    assert (source.naming["coords"], source.label_base) == ({"k": [1, 2, 3], "term": ["x", "age"]}, 1)


@pytest.mark.parametrize("columns", [["z", "i"], ["i", "z"]])
def test_labels_that_never_change_are_not_taken_for_an_index(path, columns):
    rows = [(draw, i, z) for draw in range(5) for i, z in enumerate([2, 1, 1], 1)]
    pd.DataFrame(rows, columns=["draw", "i", "z"])[["draw", *columns]].to_csv(path, index=False)
    assert_holds(read(path), {"z": [[[2, 1, 1]] * 5]})


def test_the_samplers_rows_are_its_own_and_tidybayes_may_know_no_chain(path):
    rows = (f"NA,NA,{draw},{name},{draw / 4}\n" for name in ("mu[1]", "mu[2]", "lp__") for draw in (1, 2))
    path.write_text(".chain,.iteration,.draw,.variable,.value\n" + "".join(rows))
    assert_holds(chains := read(path), {"mu": [[[0.25, 0.25], [0.5, 0.5]]]})
    assert chains[0]["logp__"].tolist() == [0.25, 0.5]


def test_a_missing_row_is_a_missing_value_and_a_missing_draw_a_gap(path):
    table = layouts.xarray_table(RAW).query("not (chain == 2 and draw == 50)")
    table.query("not (chain == 1 and draw == 20 and k == 3)").to_csv(path, index=False)
    with pytest.warns(StreamWarning, match="lacks 2 rows"):
        source = open_draws([path])
    with pytest.warns(StreamWarning, match="lacks 1 draw"):
        first, _ = source.chunks()
    assert np.argwhere(np.isnan(first.values["mu"])).tolist() == [[1, 2]]
    assert (first.values["tau"].tolist(), source.gaps(1), source.gaps(2)) == (RAW["tau"][0].tolist(), 0, 1)


def test_a_mistyped_name_or_a_guessed_code_page_is_warned_of(path):
    text = layouts.ggmcmc(RAW).to_csv(index=False)
    for content, warning in (
        (text.replace("tau", "tua", 1), "lacks 80 rows"),
        (text.replace("tau", "é"), "1252"),
    ):
        path.write_text(content, "cp1252")
        with pytest.warns(StreamWarning, match=warning):
            np.testing.assert_array_equal(read(path)[2]["mu"], RAW["mu"][1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda table: pd.concat([table, table[3:4]]),
            "line 482: the draw and its k and term are those of line 5",
        ),
        (lambda table: table.drop(columns="chain"), "line 3: draw goes from 10 to 10.* a chain column"),
        (lambda table: table.rename(columns={"chain": "L1"}), "draw goes from 10 to 10.* a chain column"),
    ],
)
def test_rows_that_cannot_be_told_apart_are_refused(path, change, message):
    change(layouts.xarray_table(RAW)).to_csv(path, index=False)
    with (
        pytest.raises(InputError, match=message),
        pytest.warns(StreamWarning) if "goes" in message else nullcontext(),
    ):
        read(path)


@pytest.mark.filterwarnings("ignore:.*columns of text")
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("Iteration", "line 2: Iteration is missing"),
        ("Parameter", "its column Parameter is empty"),
        ("value", "its column value is empty"),
    ],
)
def test_an_empty_column_is_named_as_the_cause(path, column, message):
    layouts.ggmcmc(RAW).assign(**{column: None}).to_csv(path, index=False)
    with pytest.raises(InputError, match=message):
        read(path)


def test_an_empty_column_that_is_not_needed_is_left_out(path):
    layouts.ggmcmc(RAW).rename(columns={"value": "estimate"}).assign(note=None).to_csv(path, index=False)
    with pytest.warns(StreamWarning, match="empty columns, which are not read: note"):
        assert_holds(read(path), RAW)
