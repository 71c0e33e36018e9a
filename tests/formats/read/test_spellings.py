"""Other programs' names for chains, iterations and the elements of arrays."""

import numpy as np
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read.files import open_draws
from tests.formats.reading import read


@pytest.fixture
def path(tmp_path):
    return tmp_path / "draws.csv"


@pytest.mark.parametrize(
    "header",
    ["Iteration,Replicate_ID", "Iteration.number,Chain.number", "step,walker", "Gen,run", "iter,chain no"],
)
@pytest.mark.parametrize("take_turns", [False, True])
def test_a_column_that_numbers_runs_gives_the_chains(path, header, take_turns):
    rows = [(10 * step, run, step + run / 2) for run in (0, 1) for step in range(9)]
    np.savetxt(path, sorted(rows) if take_turns else rows, "%g", ",", header=f"{header},mu", comments="")
    assert list(open_draws([path]).schema) == ["mu"]
    np.testing.assert_equal(
        [chain["mu"] for chain in read(path).values()], [np.arange(9), np.arange(9) + 0.5]
    )


@pytest.mark.parametrize("values", [np.arange(9), np.arange(9) % 2 + 0.5])
def test_a_column_with_such_a_name_may_be_a_value(path, values):
    np.savetxt(path, np.c_[values, np.ones(9) / 2], "%g", ",", header="rep,mu", comments="")
    assert list(open_draws([path]).schema) == ["rep", "mu"]


@pytest.mark.parametrize("quote", ['"', ""])
def test_indices_may_be_words_in_any_order(path, quote):
    names = ["L[b (2), f]", "L[a, f]", "L[b (2), g]", "L[a, g]", "s[g]", "s[f]", "m[a,1]", "m[b,2]", "t [s]"]
    path.write_text(",".join(quote + name + quote for name in names) + "\n1.5,2,3,4,5,6,7,8,9\n")
    draw = {name: each[0].tolist() for name, each in read(path)[0].items() if "__" not in name}
    assert draw == {"L": [[1.5, 3], [2, 4]], "s": [6, 5], "m[a,1]": 7, "m[b,2]": 8, "t [s]": 9}
    assert open_draws([path]).naming["coords"]["L_dim_0"] == ["b (2)", "a"]


def test_files_whose_words_are_in_different_orders_are_not_merged(path):
    path.write_text("m[a],m[b]\n1.5,2\n")
    path.with_name("b.csv").write_text("m[b],m[a]\n2,1.5\n")
    with pytest.raises(InputError, match="in another order"):
        read(path, path.with_name("b.csv"))


def test_a_quoted_name_may_hold_line_ends(path):
    path.write_text('chain,"a\nb","c\n\n# d"\n0,1.5,2\n0,3,x\n')
    assert list(open_draws([path]).schema) == ["a\nb", "c\n\n# d"]
    with pytest.raises(InputError, match="line 6"):
        read(path)
