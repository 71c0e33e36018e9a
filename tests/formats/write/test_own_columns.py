import numpy as np
import pandas as pd
import pytest

from streamrelabel.draws import Choice
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.write.output import Output
from tests.formats import layouts
from tests.formats.reading import stan_text
from tests.formats.writing import in_turns, layout_of

RAW, _ = layouts.posterior()


def from_naming(*paths):
    """Write the draws of some files with nothing to go by but their naming, as an export does."""
    source = open_draws(paths)
    chunks = [
        (each, Choice(np.zeros((len(each.logp), 1), int), each.logp * 0, each.flags))
        for each in source.chunks()
    ]
    output = Output(paths[0].with_name("out.csv"), keep_names=True)
    naming = source.parts[0].table.naming if hasattr(source.parts[0], "table") else source.naming
    output.write(layout_of(chunks[0][0].values), chunks, {}, naming=naming)
    return [path.read_text() for path in output.written]


def test_a_table_comes_back_as_it_was(tmp_path):
    table = layouts.wide(RAW).assign(**{".draw": range(1, 81), ".chain": ["'=a"] * 40 + ["inf, nan"] * 40})
    table.loc[3, "tau"] = -np.inf
    table[sorted(table, key=lambda name: name[::-1])].to_csv(tmp_path / "in.csv", index=False)
    assert from_naming(tmp_path / "in.csv") == [(tmp_path / "in.csv").read_text().replace("-inf", "-Inf")]


def test_chains_with_no_column_get_a_file_each_and_what_was_not_kept_is_named(tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in (1, 2)]
    for number, path in enumerate(paths):
        path.write_text(stan_text(["-9,1,0,0", f"-1.5,1,{number},7"], num_warmup=1, save_warmup=1))
    with pytest.warns(StreamWarning, match="a run does not keep stepsize__"):
        assert from_naming(*paths) == ["lp__,mu.1,mu.2\n-1.5,0,7\n", "lp__,mu.1,mu.2\n-1.5,1,7\n"]


def test_coda_keeps_its_names_and_iterations(tmp_path):
    (tmp_path / "CODAindex.txt").write_text("mu[2] 1 2\nmu[1] 3 4\n")
    (tmp_path / "CODAchain1.txt").write_text("101 1.5\n106 2.5\n101 3.5\n106 4.5\n")
    assert from_naming(tmp_path / "CODAindex.txt") == ["iteration,mu[2],mu[1]\n101,1.5,3.5\n106,2.5,4.5\n"]


@pytest.mark.parametrize("naming", [{}, {"columns": ["a"], "roles": ["variable"], "places": {"mu": [0, 5]}}])
def test_draws_whose_naming_gives_no_columns_are_written_plainly(tmp_path, naming):
    values = {"mu": RAW["mu"][0, :, :2]}
    Output(tmp_path / "out.csv", keep_names=True).write(
        layout_of(values), in_turns({3: values}), {}, naming=naming
    )
    table = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    assert list(table) == ["chain", "draw", "mu[0]", "mu[1]"]
    assert table.to_numpy().tolist() == [[3, draw, *mu] for draw, mu in enumerate(values["mu"].tolist())]
