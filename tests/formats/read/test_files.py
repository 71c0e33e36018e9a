import pytest

from streamrelabel.errors import InputError
from tests.formats.reading import read


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return [folder / name for name in files]


def test_a_folder_gives_its_chains_in_numerical_order(tmp_path):
    write(tmp_path, {f"out_{number}.csv": f"a,b\n{number},0\n" for number in (10, 2, 1)})
    write(tmp_path, {"out-diagnostic_1.csv": "c\n1\n", "profile.csv": "c\n1\n", "notes.txt": "hello"})
    assert {chain: each["a"][0] for chain, each in read(tmp_path).items()} == {0: 1, 1: 2, 2: 10}


def test_files_that_use_the_same_chain_id_stay_apart(tmp_path):
    paths = write(tmp_path, {"x.csv": "chain,a,b\n1,10,0\n2,20,0\n", "y.csv": "b,a,chain\n0,30,1\n"})
    assert {chain: each["a"][0] for chain, each in read(*paths).items()} == {1: 10, 2: 20, 3: 30}


def test_files_with_different_variables_are_not_merged(tmp_path):
    paths = write(tmp_path, {"x.csv": "a.1,a.2\n1,2\n", "y.csv": "a.1,a.2,a.3\n1,2,3\n"})
    with pytest.raises(InputError, match=r"y\.csv does not have the variables of .*x\.csv \(a is .*\(3,\)"):
        read(*paths)


def test_paths_that_give_no_run_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no CSV"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read(tmp_path / "absent.csv")
    (path,) = write(tmp_path, {"x.csv": "a,b\n1,2\n"})
    with pytest.raises(InputError, match="given twice"):
        read(path, tmp_path)
    with pytest.raises(InputError, match="there is no encoding 'klingon'"):
        read(path, encoding="klingon")
