import numpy as np
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read import coda
from streamrelabel.formats.read.files import open_draws
from tests.formats.reading import read

INDEX = "m[1,1] 1 2\nm[1,2] 3 4\n"
CHAIN = "11  0.5\n12  NA\n11  2.5\n12  3.5\n"


def write(folder, index=INDEX, chain=CHAIN, names=("CODAindex.txt", "CODAchain1.txt")):
    for name, text in zip(names, (index, chain), strict=True):
        (folder / name).write_text(text)
    return [folder / name for name in names]


def test_the_public_file_has_two_chains_of_5000(shared, monkeypatch):
    monkeypatch.setattr(coda, "_CELLS_IN_A_CHUNK", 3000)
    folder = shared / "data/formats/coda_jags"
    chains = read(folder)
    assert list(chains) == [0, 1]
    for number, chain in chains.items():
        values = np.loadtxt(folder / f"CODAchain{number + 1}.txt")[:, 1]
        np.testing.assert_equal([chain["alpha"], chain["beta"]], values.reshape(2, 5000))
        assert not chain["warmup__"].any()


@pytest.mark.parametrize("pattern", ["CODA*", "CODAindex.txt", "CODAchain*"])
def test_the_index_and_the_chains_find_each_other(reference, pattern):
    source = open_draws(sorted((reference / "sampler-output/jags_k3").glob(pattern)))
    assert (source.chains, source.label_base, source.schema["z"].shape) == ([0, 1, 2, 3], 1, (60,))


@pytest.mark.parametrize("names", [("codaIndex.txt", "coda1.txt"), ("jags.ind", "jags.out")])
def test_the_names_that_bugs_gives(tmp_path, names):
    write(tmp_path, INDEX.replace(" ", "\t"), CHAIN.replace("  ", "\t"), names)
    np.testing.assert_equal(read(tmp_path)[0]["m"], [[[0.5, 2.5]], [[np.nan, 3.5]]])


@pytest.mark.parametrize(
    ("index", "chain", "message"),
    [
        (INDEX + "b 5 5\n", CHAIN, r"index.txt, line 3: b has 1 draws but m\[1,1\] has 2"),
        (INDEX + "b 5\n", CHAIN, "index.txt, line 3: a CODA index needs"),
        (INDEX, CHAIN[:-8], "chain1.txt has 3 values but .* lists 4"),
        (INDEX, CHAIN.replace("12  3", "13  3"), "chain1.txt, line 4: iteration 13 .* out of step"),
        (INDEX, CHAIN.replace("3.5", "x"), "chain1.txt, line 4: the value is 'x'"),
    ],
)
def test_an_index_and_a_chain_that_disagree_are_refused(tmp_path, index, chain, message):
    with pytest.raises(InputError, match=message):
        read(*write(tmp_path, index, chain))


def test_a_chain_without_its_index_asks_for_it(tmp_path):
    index, chain = write(tmp_path)
    index.unlink()
    with pytest.raises(InputError, match="give its index file too"):
        read(chain)
