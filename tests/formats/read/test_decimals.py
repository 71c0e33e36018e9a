from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrelabel.errors import InputError
from streamrelabel.formats.read import decimals
from streamrelabel.formats.read.cells import Cells


def compiled(cells):
    """What the compiled reader makes of each cell, unaided: NaN where it hands one back."""
    text = np.frombuffer("".join(f"1,{cell}\n" for cell in cells).encode(), np.uint8)
    table, left = np.empty((len(cells), 2)), np.empty((len(cells), 4), np.int32)
    rows, _, _ = decimals.read_rows(text, 0, ord(","), ord("."), np.zeros(2, np.uint8), table, left)
    assert rows == len(cells)
    return table[:, 1]


def assert_exact_or_handed_back(cells):
    found, exact = compiled(cells), np.array([float(cell) for cell in cells])
    read = ~np.isnan(found)
    assert found[read].tobytes() == exact[read].tobytes()
    return read.mean()


@pytest.mark.parametrize("form", ["%.6g", "%.15g", "%.17g", "%.18e", "%r"])
def test_numbers_of_any_size_are_correctly_rounded(form):
    rng = np.random.default_rng(1)
    numbers = rng.normal(size=30_000) * 10.0 ** np.append(rng.integers(-250, 250, 15_000), np.zeros(15_000))
    assert assert_exact_or_handed_back([form % number for number in numbers.tolist()]) > 0.99


def test_numbers_next_to_halfway_between_two_floats_are_never_misrounded():
    rng = np.random.default_rng(2)
    cells = []
    with localcontext(prec=60):
        for number in (rng.random(5000) * 10.0 ** rng.integers(-40, 40, 5000)).tolist():
            halfway = (Decimal(number) + Decimal(np.nextafter(number, np.inf))) / 2
            cells += [f"{halfway:.{digits}e}" for digits in (16, 17, 18)]
    cells += [str(2**53 + 1), str(2**63 + 2**10), "9999999999999999999", "0e100", "-0.0", "1e23"]
    assert 0.3 < assert_exact_or_handed_back(cells) < 1


@given(st.text("0123456789.eE+- _x", max_size=26) | st.floats().map(repr) | st.decimals().map(str))
def test_a_cell_is_read_as_python_reads_it_or_refused(cell):
    cells = Cells(Path("draws.csv"), ["a", "b"], ",")
    text = "0.5,0.5\n" * 70 + f"1.5,{cell}\n"
    try:
        expected = float(cell.replace("_", "x").strip() or "nan")
    except ValueError:
        with pytest.raises(InputError, match="line 71"):
            cells.parse(text, 1)
    else:
        np.testing.assert_equal(cells.parse(text, 1)[0][-1], [1.5, expected])
