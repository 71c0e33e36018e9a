import arviz as az
import cmdstanpy
import numpy as np
import pandas as pd
import pytest

from streamrelabel.draws import Choice
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.write.output import Output
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Options
from tests.formats.writing import in_turns, random_values, write

pytestmark = pytest.mark.filterwarnings("ignore:from_csv is deprecated")


def copy_through(path, out):
    """Read a file and write it back with no draw permuted."""
    source = open_draws([path])
    layout = Layout(source.schema, Options(labels=(next(iter(source.schema)),), k=1))
    chunks = (
        (each, Choice(np.zeros((len(each.logp), 1)), each.logp * 0, each.flags)) for each in source.chunks()
    )
    output = Output(out, stan=True)
    output.write(layout, chunks, {}, source)
    return output.written[0]


def comments(path):
    return [line.rstrip() for line in path.read_text().splitlines() if line.startswith("#")]


def table(path):
    return pd.read_csv(path, comment="#")


@pytest.mark.parametrize("warmup", [0, 10])
def test_cmdstanpy_and_arviz_read_draws_from_another_sampler(tmp_path, warmup):
    chains = {"a": random_values(30, 0), "b": random_values(30, 1)}
    files = [str(path) for path in write(tmp_path / "fit.csv", in_turns(chains, warmup), stan=True)]
    fit = cmdstanpy.from_csv(files)
    assert (fit.chains, fit.num_draws_sampling) == (2, 30 - warmup)
    assert len(fit.draws(inc_warmup=bool(warmup))) == 30
    # ArviZ 1 has no reader of its own for these files.
    posterior = (az.from_cmdstan(files) if hasattr(az, "from_cmdstan") else az.from_cmdstanpy(fit)).posterior
    for name in chains["a"]:
        expected = np.stack([values[name][warmup:] for values in chains.values()])
        np.testing.assert_array_equal(fit.stan_variable(name), np.concatenate(expected))
        np.testing.assert_array_equal(posterior[name], expected)
    np.testing.assert_array_equal(fit.method_variables()["lp__"][warmup - 30 :, 0], -np.arange(warmup, 30))


@pytest.mark.parametrize(
    "name",
    ["bernoulli_warmup", "bern_thin10", "old_matrix_output", "fixed_param_sample", "rectangles_output_1"],
)
def test_a_stan_file_keeps_its_comments_columns_and_numbers(shared, tmp_path, name):
    original = shared / f"data/formats/stan_{name}.csv"
    copy = copy_through(original, tmp_path / "fit.csv")
    assert comments(copy) == comments(original)
    pd.testing.assert_frame_equal(table(copy), table(original))
    assert cmdstanpy.from_csv(str(copy)).chains == 1


def test_the_parts_of_tuples_keep_their_order(tmp_path):
    header = "lp__,pair.1:1,pair.1:2.1,pair.1:2.2,pair.2:1,pair.2:2.1,pair.2:2.2"
    settings = ["stan_version_major = 2", "method = sample", "num_samples = 1", "num_warmup = 0"]
    (tmp_path / "in.csv").write_text(
        "".join(f"# {each}\n" for each in settings) + f"{header}\n0,1,2,3,4,5,6\n"
    )
    assert f"{header}\n0,1,2,3,4,5,6\n" in copy_through(tmp_path / "in.csv", tmp_path / "fit.csv").read_text()


def test_a_chain_that_was_killed_gets_the_counts_that_it_reached(shared, tmp_path):
    lines = (shared / "data/formats/stan_bern_thin10.csv").read_text().splitlines(keepends=True)
    (tmp_path / "killed.csv").write_text("".join(lines[:-40]))
    fit = cmdstanpy.from_csv(str(copy_through(tmp_path / "killed.csv", tmp_path / "fit.csv")))
    np.testing.assert_array_equal(fit.stan_variable("theta"), table(tmp_path / "killed.csv")["theta"][100:])


def test_names_that_stan_would_misread_are_mended(tmp_path):
    values = {"mu": np.zeros((2, 2)), "a.b": np.ones(2), "a_b": np.full(2, 2), "x, y__": np.full(2, 3)}
    (path,) = write(tmp_path / "fit.csv", in_turns({0: values}), stan=True)
    read = cmdstanpy.from_csv(str(path)).stan_variables()
    assert {name: array.flat[0] for name, array in read.items()} == {
        "mu": 0,
        "a_b_2": 1,
        "a_b": 2,
        "x__y_": 3,
    }


def test_unequal_chains_are_written_whole_with_a_warning(tmp_path):
    with pytest.warns(StreamWarning, match="differ in length"):
        files = write(
            tmp_path / "fit.csv", in_turns({0: random_values(9, 0), 1: random_values(4, 1)}), stan=True
        )
    assert [len(table(path)) for path in files] == [9, 4]


def test_an_earlier_outputs_further_chains_are_pointed_out_and_kept(tmp_path):
    write(tmp_path / "fit.csv", in_turns({n: random_values(4, n) for n in range(2)}), stan=True)
    with pytest.warns(StreamWarning, match=r"fit_2\.csv is from an earlier time"):
        write(tmp_path / "fit.csv", in_turns({0: random_values(4, 0)}), stan=True)
    assert (tmp_path / "fit_2.csv").exists()
