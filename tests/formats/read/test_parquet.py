import pandas as pd
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read import parquet
from tests.formats import layouts
from tests.formats.reading import assert_holds, read

RAW, _ = layouts.posterior()


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "rows_in_a_block", lambda width: 300 // width + 1)
    return tmp_path / "draws.parquet"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", layouts.TABLES)
def test_every_layout_of_a_table_is_read(path, layout):
    layout(RAW).to_parquet(path)
    assert_holds(read(path), RAW)


def test_lists_are_arrays_and_chains_may_be_categories(path):
    columns = {name: array.reshape(-1, *array.shape[2:]).tolist() for name, array in RAW.items()}
    pd.DataFrame(columns).assign(chain=pd.Categorical(["a"] * 40 + ["b"] * 40)).to_parquet(path)
    assert_holds(read(path), RAW)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"mu": [[1.0], [1.0, 2.0]]}, "lists in mu differ in length"),
        ({"mu": ["1.5", "about 2"]}, "row 2: mu is 'about 2', which is not a number"),
        ({"chain": [1, None], "mu": [1, 2]}, "row 2: chain is 'NA', which names no chain"),
        ({"mu": []}, "its table is empty"),
    ],
)
def test_a_bad_table_is_refused_by_row_and_cause(path, columns, message):
    pd.DataFrame(columns).to_parquet(path)
    with pytest.raises(InputError, match=message):
        read(path)
