import gzip
import itertools

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import streamrelabel as sr
from streamrelabel.cli.main import main
from streamrelabel.formats.read.matrices import read_matrices

ORDER = [2, 0, 1]


def ancestry(k, seed=0, n=60):
    return np.random.default_rng(seed).dirichlet(np.full(k, 0.4), n)


def rerun(q, rng):
    """Return another run of the same mode, and where it has each component."""
    noisy, order = np.abs(q + rng.normal(0, 0.02, q.shape)), rng.permutation(q.shape[1])
    return (noisy / noisy.sum(axis=1, keepdims=True))[:, order]


def merged(q, one, other):
    joined = q.copy()
    joined[:, one] += q[:, other]
    return np.delete(joined, other, axis=1)


def test_runs_are_aligned_within_and_across_k_and_grouped_into_modes():
    rng, five = np.random.default_rng(1), ancestry(5, n=200)
    major, minor = merged(five, 1, 4), merged(five, 0, 2)
    truths = [five, minor, major, major, five, minor, major, merged(major, 0, 3)]
    aligned = sr.align(runs := [rerun(each, rng) for each in truths])
    assert [(mode.k, mode.number, mode.runs) for mode in aligned.modes] == [
        (3, 1, [7]),
        (4, 1, [2, 3, 6]),
        (4, 2, [1, 5]),
        (5, 1, [0, 4]),
    ]
    for run, matrix, order in zip(runs, aligned, aligned.permutations, strict=True):
        np.testing.assert_array_equal(matrix, run[:, order])
    for mode in aligned.modes:
        assert all(np.abs(aligned[run] - mode.mean).max() < 0.12 for run in mode.runs)
    for smaller, larger in ((aligned[7], aligned[2]), (aligned[2], aligned[0])):
        differences = np.abs(smaller - larger[:, :-1])
        split = differences.mean(axis=0).argmax()
        assert np.abs(merged(larger, split, -1) - smaller).max() < 0.2
        assert f"Component {split + 1} of K = {smaller.shape[1]} splits into {split + 1} and" in repr(aligned)
    minor_mode = repr(aligned).splitlines()[2]
    assert minor_mode.count("splits into") == minor_mode.count("draws on") == 1
    assert len(aligned.plot().axes) == 4


def test_two_runs_get_the_best_of_all_orders():
    for seed in range(10):
        one, other = ancestry(4, seed, 8), ancestry(4, seed + 100, 8)
        best = min(((one - other[:, order]) ** 2).sum() for order in itertools.permutations(range(4)))
        assert ((one - sr.align([one, other], threshold=0)[1]) ** 2).sum() == pytest.approx(best)


def test_a_data_frame_keeps_its_names():
    frame = pd.DataFrame(ancestry(3), [f"doc{n}" for n in range(60)], list("abc"))
    switched = frame.iloc[:, ORDER].set_axis(frame.columns, axis=1)
    pd.testing.assert_frame_equal(sr.align({"x": frame, "y": switched})[1], frame)
    with pytest.raises(sr.InputError, match="run 1 has other rows"):
        sr.align([frame, frame[::-1]])


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        ([], "no runs"),
        (ancestry(3), r"shape \(3,\)"),
        ([ancestry(3), ancestry(3, n=5)], "5 observations"),
        ([np.full((4, 2), np.nan)], "missing"),
        (["a.Q"], "not a matrix"),
    ],
)
def test_what_is_no_set_of_runs_is_refused(runs, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.align(runs)


def rows(q, start="", gap=" ", end="", digits=".3f"):
    lines = (gap.join(format(value, digits) for value in row) for row in q)
    return "".join(f"{start.format(n=n)}{line}{end}\n" for n, line in enumerate(lines, 1))


def structure_report(q):
    """Every figure of a cluster is made from its own column."""
    k, own = q.shape[1], q[:4]
    apart = np.abs(own[0, :, None] - own[0])
    table = "".join(
        f"{i + 1:2}   " + " ".join("-" if i == j else f"{apart[i, j]:.4f}" for j in range(k)) + "\n"
        for i in range(k)
    )
    individuals = "".join(
        f"{n:3} 1.5{n:03} (0)  1 :  {rows([row])[:-1]}   {' '.join(f'({v / 2:.3f},{v:.3f})' for v in row)}\n"
        for n, row in enumerate(q, 1)
    )
    return (
        f"Run parameters:\n   {len(q)} individuals\n   {k} populations assumed\n\n-----\n"
        f"Proportion of membership of each pre-defined\n population in each of the {k} clusters\n\n"
        f" Pop       1      2      3      Individuals\n{rows(own, '  {n}:  ', end='   15')}-----\n\n"
        f"Allele-freq. divergence among pops (Net nucleotide distance),\n\n      1   2   3\n{table}\n"
        "Average distances (expected heterozygosity) between individuals in same cluster:\n"
        f"{rows(own[1, :, None], 'cluster  {n}  : ')}\n-----\nEstimated Ln Prob of Data   = -4340.1\n"
        f"Mean value of alpha         = 0.0412\n\n{rows(own[2, :, None], 'Mean value of Fst_{n}   = ')}\n"
        f"Inferred ancestry of individuals:\n   Label (%Miss) Pop:  Inferred clusters\n{individuals}\n\n"
        "Estimated Allele Frequencies in each cluster\n\nLocus 1 : \n4 alleles\n0.0% missing data\n"
        f"{rows(own, '  1{n}   (0.250) ')}\nValues of parameters used in structure:\nALPHA=1.0 2.0 3.0 4.0\n"
    )


LAYOUTS = {
    "ADMIXTURE": lambda q: rows(q, digits=".6f"),
    "CLUMPP's individuals": lambda q: rows(q, "{n:3} {n:4} (0) 1 :  "),
    "CLUMPP's populations": lambda q: rows(q, "{n}:  ", end=" 1"),
    "STRUCTURE's q": lambda q: rows(q, "ind{n} 1 "),
    "STRUCTURE's report": structure_report,
    "MALLET": lambda q: rows(q, "{n}\tfile:/my docs/{n}.txt\t", "\t", digits=".4E"),
    "pandas": lambda q: ",0,1,2\n" + rows(q, "{n},", ","),
    "R": lambda q: '"","V1","V2","V3","age"\r\n' + rows(q, '"a, {n}",', ",", ",31.5\r"),
    "a spreadsheet": lambda q: "Topics,,,\ndoc,a,b,c\n,,,\n" + rows(q, "d{n},", ",") + ",,,\n",
    "decimal commas": lambda q: "doc;a;b;c\n" + rows(q, "d{n};", ";").replace(".", ","),
    "counts": lambda q: rows((q * 500).round(), "{n} ", digits=".0f"),
    "topics by words": lambda q: rows(q.T / q.sum(axis=0)[:, None], digits=".5f"),
}


def align(*arguments):
    return CliRunner().invoke(
        main.get_command(None, "align"), list(map(str, arguments)), catch_exceptions=False
    )


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("streamrelabel.workflows.offline.align.find_spec", lambda name: None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_run_comes_back_in_its_own_layout(tmp_path, layout, no_picture):
    first, second = (LAYOUTS[layout](q).encode() for q in (ancestry(3), ancestry(3)[:, ORDER]))
    (tmp_path / "a").write_bytes(first)
    (tmp_path / "b").write_bytes(gzip.compress(second))
    assert "2 of 2 runs" in align(tmp_path / "a", tmp_path / "b", "--out", tmp_path / "out").output
    assert (tmp_path / "out/a").read_bytes() == gzip.decompress((tmp_path / "out/b").read_bytes()) == first


@pytest.mark.parametrize("gap", ["\n", ""])
def test_a_stack_holds_several_runs(tmp_path, gap, no_picture):
    first, second = (LAYOUTS["CLUMPP's individuals"](q) for q in (ancestry(3), ancestry(3)[:, ORDER]))
    (tmp_path / "stack").write_text(gap.join([first, second, second]))
    align(tmp_path / "stack", "--out", tmp_path / "out")
    assert (tmp_path / "out/stack").read_text() == gap.join([first] * 3)
    assert (tmp_path / "out/alignment.csv").read_text().splitlines()[2] == "stack #2,3,1,1.0000,2 3 1"


def test_files_of_one_name_keep_their_folders_and_no_input_is_replaced(tmp_path):
    for name, q in (("one", ancestry(3)), ("two", ancestry(3)[:, ORDER])):
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "q.npy", q)
    align(tmp_path / "one", tmp_path / "two", "--out", tmp_path / "out")
    np.testing.assert_array_equal(np.load(tmp_path / "out/two/q.npy"), ancestry(3))
    assert (tmp_path / "out/alignment.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(sr.InputError, match="would be overwritten"):
        align(tmp_path / "one", tmp_path / "two", "--out", tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no table"),
        (rows(ancestry(3)) + "0.5 0.5\n", "line 61"),
        (rows(ancestry(3)) + "0.5 nan 0.5\n", "line 61"),
        ("0.5 NA 0.5\n" + rows(ancestry(3)), "line 1"),
        (structure_report(ancestry(3)).split(" 31 1.5")[0], "30 of its 60 individuals"),
        ("#doc name topic proportion ...\n0 a 2 0.7 1 0.3\n", "a column for each topic"),
    ],
    ids=["empty", "short row", "NaN", "NA", "cut short", "sparse"],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "run").write_text(text)
    with pytest.raises(sr.InputError, match=cause):
        read_matrices(tmp_path / "run")
