import sys
from decimal import Decimal, localcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrelabel.errors import InputError
from streamrelabel.formats.read import plain_rows
from streamrelabel.formats.read.cells import Cells


@pytest.fixture(autouse=True, params=["with pyarrow", "without"], scope="module")
def parser(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_rows, "_WORTH_THE_IMPORT", 1)
        if request.param == "without":
            patch.setitem(sys.modules, "pyarrow", None)
        yield request.param


def assert_exact(cells):
    found = Cells(Path("draws.csv"), ["a", "b"], ",").parse("".join(f"1,{cell}\n" for cell in cells), 1)[0]
    assert found[:, 1].tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize("form", ["%.6g", "%.15g", "%.17g", "%.18e", "%r"])
def test_numbers_of_any_size_are_correctly_rounded(form):
    rng = np.random.default_rng(1)
    numbers = rng.normal(size=30_000) * 10.0 ** np.append(rng.integers(-250, 250, 15_000), np.zeros(15_000))
    assert_exact([form % number for number in numbers.tolist()])


def test_numbers_next_to_halfway_between_two_floats_are_never_misrounded():
    rng = np.random.default_rng(2)
    cells = []
    with localcontext(prec=60):
        for number in (rng.random(5000) * 10.0 ** rng.integers(-40, 40, 5000)).tolist():
            halfway = (Decimal(number) + Decimal(np.nextafter(number, np.inf))) / 2
            cells += [f"{halfway:.{digits}e}" for digits in (16, 17, 18)]
    cells += [str(2**53 + 1), str(2**63 + 2**10), "9999999999999999999", "0e100", "-0.0", "1e23"]
    assert_exact(cells)


@pytest.mark.slow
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


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", ","), (",", ",")])
def test_words_and_blank_lines_among_numbers_change_nothing_else(delimiter, mark):
    rng = np.random.default_rng(0)
    numbers = np.where(rng.random((300, 4)) < 0.02, np.nan, rng.normal(size=(300, 4)).round(3))
    quote = '"' * (delimiter == mark)
    cells = [[quote + repr(x).replace(".", mark) + quote for x in row] for row in numbers.tolist()]
    text = "\n\n".join(delimiter.join(['"a.b[1,2]"', *row]) for row in cells).replace("nan", "NA")
    reader = Cells(Path("draws.csv"), list("nabcd"), delimiter, {0: {"a.b[1,2]": 7.0}.__getitem__})
    table, lines, next_line = reader.parse(text, 5)
    np.testing.assert_array_equal(table, np.column_stack([np.full(300, 7), numbers]))
    assert (lines.tolist(), next_line) == (list(range(5, 604, 2)), 604)


def test_numpy_parses_plain_rows_only_without_pyarrow(parser):
    with mock.patch("numpy.loadtxt", wraps=np.loadtxt) as loadtxt:
        table, lines, next_line = Cells(Path("draws.csv"), ["a", "b"], ";").parse("1.5;-inf\n3;4e2\n", 5)
    assert (table.tolist(), lines.tolist(), next_line) == ([[1.5, -np.inf], [3, 400]], [5, 6], 7)
    assert loadtxt.called == (parser == "without")


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (["1;2\n3\n4;5;6\n"], "line 2: there should be 2 values, not 1"),
        (["1.5;2\n", "1,5;2\n"], "earlier numbers have a decimal point"),
        (["1,5;2\n", "1.500;2\n"], "earlier numbers have a decimal comma"),
    ],
)
def test_rows_of_the_wrong_length_or_decimal_mark_are_refused(blocks, message):
    cells = Cells(Path("draws.csv"), ["a", "b"], ";")
    with pytest.raises(InputError, match=message):
        for line, text in enumerate(blocks, 1):
            cells.parse(text, line)
