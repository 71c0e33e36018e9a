import csv

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from streamrelabel.draws import DIVERGING, WARMUP
from streamrelabel.formats.read.files import open_draws
from tests.formats.writing import in_turns, output_chunk, random_values, write


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_columns_are_chain_draw_variables_then_the_samplers(tmp_path):
    values = {"mu": np.array([[1.5, 2.0]]), "m": np.arange(4).reshape(1, 2, 2)}
    write(tmp_path / "a.csv", [output_chunk(3, 5, values, diverging=True)], {"energy": np.array([9.25])})
    assert (tmp_path / "a.csv").read_text().splitlines() == [
        'chain,draw,mu[0],mu[1],"m[0,0]","m[0,1]","m[1,0]","m[1,1]",logp__,warmup__,diverging__,'
        "provisional__,flagged__,margin__,permutation_0__,permutation_1__,energy__",
        "3,5,1.5,2.0,0,1,2,3,-5.0,0,1,0,0,0.5,1,0,9.25",
    ]


def test_chains_that_took_turns_come_out_one_after_another(tmp_path):
    chains = {10: random_values(30, 0), 2: random_values(17, 1)}
    write(tmp_path / "a.csv", in_turns(chains, warmup=10))
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["chain"].tolist() == [2] * 17 + [10] * 30
    for chain, rows in table.groupby("chain"):
        assert rows["draw"].tolist() == list(range(len(rows)))
        assert rows["warmup__"].tolist() == (rows["draw"] < 10).tolist()
        np.testing.assert_allclose(rows["cov[1,2,0]"], chains[chain]["cov"][:, 1, 2, 0], rtol=1e-12)
        assert rows["on"].tolist() == chains[chain]["on"].tolist()


@given(st.lists(st.tuples(st.floats(), st.floats(), st.integers(-(2**63), 2**63 - 1)), min_size=1))
def test_numbers_read_back_exactly(tmp_path, draws):
    mu, whole = np.array([draw[:2] for draw in draws]), [draw[2] for draw in draws]
    write(tmp_path / "a.csv", [output_chunk(0, 0, {"mu": mu, "n": np.array(whole)})])
    rows = read_rows(tmp_path / "a.csv")[1:]
    assert [[float(cell).hex() for cell in row[2:4]] for row in rows] == [
        [x.hex() for x in row] for row in mu
    ]
    assert [int(row[4]) for row in rows] == whole


def test_text_that_looks_like_a_formula_stays_text(tmp_path):
    names = ["=SUM(A1)", "+a", "-a", "@a", "\ta", " =a", 'say "a";=b', "a\nb", "'+a", "draw", "logp__"]
    values = {"mu": np.zeros((1, 2)), **{name: np.zeros(1) for name in names}}
    write(tmp_path / "a.csv", [output_chunk("=1+1", 0, values), output_chunk(-1, 0, values)])
    header, *rows = read_rows(tmp_path / "a.csv")
    assert header[4:15] == [
        *("'=SUM(A1)", "'+a_2", "'-a", "'@a", "'\ta", "' =a"),
        *('say "a";=b', "a\nb", "'+a", "draw_2", "logp___2"),
    ]
    assert [row[0] for row in rows] == ["-1", "'=1+1"]


def test_our_own_reader_gets_the_draws_back(tmp_path):
    values = random_values(20, 0)
    write(
        tmp_path / "a.csv",
        [output_chunk("left", 0, values, warmup=np.arange(20) < 5, diverging=values["on"])],
    )
    (chunk,) = open_draws([tmp_path / "a.csv"]).chunks()
    assert (chunk.chain, list(chunk.values)) == ("left", list(values))
    for name, array in values.items():
        np.testing.assert_array_equal(chunk.values[name], array)
    np.testing.assert_array_equal(chunk.flags, (np.arange(20) < 5) * WARMUP + values["on"] * DIVERGING)
