import arviz as az
import numpy as np
import pytest

from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.files import open_draws, vector_stems
from streamrelabel.formats.read.table import TableReader
from tests.formats import layouts
from tests.formats.reading import assert_holds, read

RAW, _ = layouts.posterior()
pytestmark = pytest.mark.filterwarnings("error::streamrelabel.StreamWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "draws.csv"


@pytest.mark.parametrize("mark", ["chain{}.", "chain:{}.", "Chain_{}_", "chain.{}."])
def test_chains_side_by_side_are_read_apart(path, mark):
    table = layouts.side_by_side(RAW).rename(columns=lambda name: mark.format(name[5]) + name[7:])
    table[sorted(table, key=lambda name: name[::-1])].assign(seconds=2.5).to_csv(path)
    assert_holds(read(path), RAW | {"seconds": np.full((2, 40), 2.5)})
    assert open_draws([path]).chains == [1, 2]


@pytest.mark.parametrize("header", ["p,q,p.1,q.1", "p,q,p,q", "X1.p,X1.q,X2.p,X2.q"])
def test_repeated_names_are_said_to_be_read_as_chains_and_one_may_be_shorter(path, header):
    path.write_text(f"{header}\n1,2,3,4\n5,6,,\n")
    with pytest.warns(StreamWarning, match="2 times, and is read as so many chains"):
        chains = read(path)
    assert {chain: each["q"].tolist() for chain, each in chains.items()} == {1: [2, 6], 2: [4]}


def test_turings_columns_are_the_samplers(path):
    layouts.turing(RAW).to_csv(path, index=False)
    assert_holds(chains := read(path), RAW)
    assert (np.flatnonzero(chains[2]["diverging__"]).tolist(), set(chains[2]["logp__"])) == ([2], {-1.5})


def test_one_name_like_turings_is_the_models_own(path):
    path.write_text("step_size,mu\n1,2\n")
    assert list(open_draws([path]).schema) == ["step_size", "mu"]


@pytest.mark.skipif(not az.__version__.startswith("0."), reason="ArviZ 1 has no to_dataframe")
@pytest.mark.parametrize(
    "settings", [{}, {"groups": "posterior"}, {"include_index": False}, {"include_coords": False}], ids=str
)
def test_arvizs_dataframe_is_read(path, settings):
    data = az.from_dict(
        RAW,
        sample_stats={"lp": RAW["tau"] - 1, "diverging": RAW["tau"] > 1},
        log_likelihood={"y": RAW["mu"]},
        coords={"cluster": ["a's", "b, c", "d"]},
        dims={"mu": ["cluster"]},
    )
    data.to_dataframe(**settings).to_csv(path)
    assert_holds(chains := read(path), RAW)
    if "groups" not in settings:
        np.testing.assert_equal(
            [chains[1]["logp__"], chains[1]["diverging__"]], [RAW["tau"][1] - 1, RAW["tau"][1] > 1]
        )
    if "include_coords" not in settings:
        assert open_draws([path]).naming["coords"]["mu_dim_0"] == ["a's", "b, c", "d"]


@pytest.mark.parametrize(
    ("stem", "given", "names"),
    [
        ("V", {"labels": "V", "k": 2}, ["V"]),
        ("V", {}, ["V"]),
        ("z_", {"labels": "z", "k": 2}, ["z"]),
        ("V", {"components": "V{k}"}, ["V1", "V2", "V3"]),
        ("z", {}, ["z1", "z2", "z3"]),
    ],
)
def test_numbered_columns_are_one_vector_of_labels_unless_they_are_named_otherwise(path, stem, given, names):
    path.write_text(f"{stem}1,{stem}2,{stem}3\n1,2,2\n2,1,1\n")
    assert list(open_draws([path], vectors=vector_stems(given)).schema) == names


@pytest.mark.parametrize(
    ("iterations", "gaps"),
    [([0, 1000, 2000, 5000, 6000, 8000], 3), ([1, 100, 200, 300, 350], 0), ([0, 4, 5, 6], 3), ([7], 0)],
)
def test_missing_iterations_are_counted_however_the_file_is_split(iterations, gaps):
    reader = TableReader("draws.csv")
    for line in ["Gen,mu", *(f"{each},0.5" for each in iterations)]:
        list(reader.feed(f"{line}\n".encode()))
    list(reader.finish())
    assert reader.table.gaps(0) == gaps


def test_row_names_and_the_end_of_warm_up_show_no_gaps(path):
    for text in (
        ",mu\n1,0.5\n2,0.5\n3,0.5\n9,0.5\n",
        "draw,warmup,mu\n1,1,0.5\n2,1,0.5\n9,0,0.5\n10,0,0.5\n",
    ):
        path.write_text(text)
        list((source := open_draws([path])).chunks())
        assert source.gaps(0) == 0


def test_the_shared_layouts_have_their_stated_variables(reference):
    expected = {
        "chains_side_by_side.csv": {"p1": (), "p2": (), "pi": ()},
        "turing_nuts.csv": {"μ": (2,), "w": (2,)},
        "long_format.csv": {"mu": (2,), "w": (2,)},
        "arviz_to_dataframe.csv": {"mu": (2,), "w": (2,)},
    }
    for name, shapes in expected.items():
        chains = read(reference / "misread" / name).values()
        found = [{key: each.shape for key, each in chain.items() if "__" not in key} for chain in chains]
        assert found == [{key: (500, *shape) for key, shape in shapes.items()}] * 2
