import resource
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import stanio

from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read import delimited, lines
from streamrelabel.formats.read.files import open_draws
from tests.formats.reading import read, stan_text

ROWS = [f"-{row}.5,0.1,{row},{row + 10}" for row in range(7)]


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "out.csv").write_text(text)
        return tmp_path / "out.csv"

    return write


@pytest.mark.parametrize(
    ("name", "warmup", "draws"),
    [
        ("stan_bernoulli_warmup", 1000, 1000),
        ("stan_bern_thin10", 100, 100),
        ("stan_old_matrix_output", 0, 10),
        ("stan_fixed_param_sample", 0, 100),
        ("stan_rectangles_output_1", 0, 1000),
        ("stan_arviz_output_warmup1", 100, 100),
    ],
)
def test_public_files_give_their_stated_draws_and_stanios_values(shared, name, warmup, draws):
    path = shared / f"data/formats/{name}.csv"
    (chain,) = read(path).values()
    assert chain.pop("warmup__").tolist() == [True] * warmup + [False] * draws
    header, table = stanio.read_csv(str(path))
    theirs = stanio.stan_variables(stanio.parse_header(header), table[0])
    expected = {"logp__": theirs["lp__"], "diverging__": theirs.get("divergent__", np.zeros(draws)) > 0}
    for variable, array in theirs.items():
        if np.iscomplexobj(array):
            expected |= {f"{variable}.real": array.real, f"{variable}.imag": array.imag}
        elif not variable.endswith("__"):
            expected[variable] = array
    np.testing.assert_equal(chain, expected)


def test_public_files_have_their_stated_shapes(shared):
    folder = shared / "data/formats"
    matrix = read(folder / "stan_arviz_output_warmup1.csv")[0]["Z"]
    assert (matrix.shape, matrix[0, 1, 0], matrix[0, 0, 1]) == ((200, 4, 6), 3.55305, -1.53951)
    schema = open_draws([folder / "stan_rectangles_output_1.csv"]).schema
    assert schema["threeD"].shape == schema["z3D.imag"].shape == (4, 2, 3)
    assert set(read(folder / "stan_fixed_param_sample.csv")[0]["N"]) == {20}


def test_files_that_all_say_id_1_are_separate_chains(reference):
    source = open_draws([reference / "sampler-output/cmdstan_k3"])
    assert (source.chains, source.label_base) == ([0, 1, 2, 3], 1)
    steps = []
    for chunk in source.chunks(steps.append):
        assert "# id = 1 (Default)" in source.comments(chunk.chain)
        assert source.sample_stats(chunk)["accept_stat__"].shape == chunk.logp.shape
    assert sum(steps) == source.size


def test_tuples_become_a_variable_for_each_part(write):
    header = "lp__,t:1,t:2.1,t:2.2,a.1:1,a.1:2.1,a.1:2.2,a.2:1,a.2:2.1,a.2:2.2"
    chain = read(write(stan_text(["0,1,2,3,4,5,6,7,8,9"], header)))[0]
    found = [chain[name][0].tolist() for name in ("t:1", "t:2", "a:1", "a:2")]
    assert found == [1, [2, 3], [4, 7], [[5, 6], [8, 9]]]


def test_a_model_may_name_its_variables_chain_or_warmup(write):
    chain = read(write(stan_text(["0,2,1,3", "0,1,1,2"], "lp__,chain,warmup,draw")))[0]
    assert (chain["chain"].tolist(), chain["warmup__"].any()) == ([2, 1], False)


@pytest.mark.parametrize(
    ("settings", "warmup"),
    [
        ({"num_warmup": 10, "save_warmup": "true", "thin": 3}, 4),
        ({"num_warmup": 10, "save_warmup": "0 (Default)"}, 0),
        ({"iter": 7, "warmup": 3, "save_warmup": 1}, 3),
        ({"num_warmup": 3, "save_warmup": 1, "header": "lp__,accept_stat__,mu.1,mu.2"}, 0),
    ],
    ids=["thinned", "unsaved", "rstan", "fixed_param"],
)
def test_warmup_is_known_without_an_adaptation_block(write, settings, warmup):
    assert read(write(stan_text(ROWS, **settings)))[0]["warmup__"].sum() == warmup


def test_the_adaptation_block_ends_warmup_early(write):
    rows = [*ROWS[:2], "# Adaptation terminated", *ROWS[2:]]
    assert read(write(stan_text(rows, num_warmup=5, save_warmup=1)))[0]["warmup__"].sum() == 2


def test_warmup_rows_that_no_comment_announced_are_not_taken_for_draws(write):
    with pytest.raises(InputError, match="line 5: warm-up ends here, after 2 rows"):
        read(write(stan_text([*ROWS[:2], "# Adaptation terminated", *ROWS[2:]])))


@pytest.mark.parametrize("cut", [2, 6])
def test_the_half_written_row_of_a_killed_sampler_is_left_out(write, cut):
    with pytest.warns(StreamWarning, match="line 9 is cut short"):
        assert read(write(stan_text(ROWS, finished=False)[:-cut]))[0]["mu"][:, 0].tolist() == [*range(6)]


def test_the_last_row_that_stan_announced_needs_no_line_end(write):
    assert len(read(write(stan_text(ROWS, finished=False, num_samples=7).rstrip()))[0]["mu"]) == 7


def test_memory_does_not_grow_with_the_length_of_the_file(write, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**14)
    peaks = []
    for repeats in (1, 4000, 40_000):
        path = write(stan_text(ROWS * repeats))
        tracemalloc.start()
        assert sum(len(chunk.logp) for chunk in open_draws([path]).chunks()) == 7 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(("room", "parses_again"), [(resource.RLIM_INFINITY, False), (20_000, True)])
def test_a_large_file_is_parsed_once_unless_the_disk_is_full(write, monkeypatch, room, parses_again):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**12)
    monkeypatch.setattr(delimited, "_WORTH_KEEPING", 0)
    source = open_draws([write(stan_text(ROWS * 300))])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        first = list(source.chunks())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with mock.patch("numpy.loadtxt", wraps=np.loadtxt) as parser:
        second = list(source.chunks())
    assert parser.called == parses_again
    np.testing.assert_equal(second, first)
    assert np.concatenate([chunk.values["mu"][:, 0] for chunk in second]).tolist() == [*range(7)] * 300
