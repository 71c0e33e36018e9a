import gzip
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.read.table import TableReader
from tests.formats.reading import gather, read

MU = np.array([[1.5, -2.25], [1234.5, 1e-05], [3, 0.125]])
CLEAN = "mu[1],mu[2]\n1.5,-2.25\n1234.5,1e-05\n3,0.125\n"
ROWS = CLEAN.splitlines()[1:]


def table(header, row="{row}", delimiter=","):
    rows = [row.format(row=each.replace(",", delimiter), n=n) for n, each in enumerate(ROWS, 1)]
    return "\n".join([header, *rows, ""])


SPELLINGS = {
    "dots": table("mu.1,mu.2"),
    "read.csv twice": table('"","X","mu.1.","mu.2."', '"{n}",{n},{row}'),
    "from zero": table("mu[0],mu[1]"),
    "write.csv": table('"","mu[1]","mu[2]"', '"{n}",{row}'),
    "write.table": table('"mu[1]" "mu[2]"', '"row {n}" {row}', " "),
    "pandas twice": table(",Unnamed: 0,mu[0],mu[1]", "{n},{n},{row}"),
    "savetxt": table("# mu[0] mu[1]", delimiter=" "),
    "aligned": table("  mu[1]   mu[2]", "  {row} ", "   "),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'mu[1],mu[2]\n"1,5","-2,25"\n"1234,5",1e-05\n3,"0,125"\n',
    "spaces after commas": CLEAN.replace(",", " , "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "title": "Mixture of 2 normals, second try\n\n" + CLEAN,
    "padded title": "Mixture,\nChains,1\n,\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "minus sign": CLEAN.replace(",-", ",\N{MINUS SIGN}"),
    "beast": table("# BEAST v1.10\n# Generated today\nstate\tmu.1\tmu.2\t", "{n}000\t{row}\t", "\t").rstrip(),
    "mrbayes": table("[ID: 9409050143]\nGen\tmu.1\tmu.2", "{n}00\t{row}", "\t"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page title": f"Mélange à deux\n{CLEAN}".encode("cp1252"),
}


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


@pytest.fixture
def write(tmp_path):
    def write(content, name="draws.csv"):
        (tmp_path / name).write_bytes(as_bytes(content))
        return tmp_path / name

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_way_of_saving_gives_the_clean_files_draws(write, spelling):
    path = write(SPELLINGS[spelling])
    assert list(open_draws([path]).schema) == ["mu"]
    np.testing.assert_equal(read(path)[0]["mu"], MU)


@given(st.sampled_from(sorted(SPELLINGS)), st.integers(1, 9))
def test_bytes_may_come_in_pieces_of_any_size(spelling, size):
    data, reader = as_bytes(SPELLINGS[spelling]), TableReader("draws.csv")
    pieces = [piece for at in range(0, len(data), size) for piece in reader.feed(data[at : at + size])]
    np.testing.assert_equal(gather(piece.chunk for piece in [*pieces, *reader.finish()])[0]["mu"], MU)


def test_a_zipped_file_is_read(write):
    np.testing.assert_equal(read(write(gzip.compress(CLEAN.encode()), "draws.csv.gz"))[0]["mu"], MU)


@pytest.mark.parametrize("name", ['"m[{}, {}]"', "m[{}, {}]", "m[{},{}]", "m.{}.{}", "m.{}..{}.", "m.{}.{}."])
def test_a_matrix_is_assembled_from_columns_in_any_order(write, name):
    header = ",".join(name.format(*index) for index in [(2, 1), (1, 1), (1, 2), (2, 2)])
    assert read(write(f"{header}\n21,11,12,22\n"))[0]["m"].tolist() == [[[11, 12], [21, 22]]]


def test_names_that_fill_no_array_are_kept_as_they_are(write):
    names = ["kappa.1stpos", "tree height", "pi(A)", "r(A<->C)", "rate.16", "b[1]", "b[3]", "s", "s.1"]
    path = write("\t".join(["Sample", *names]) + "\n0" + "\t0.5" * len(names))
    assert list(open_draws([path]).schema) == names


def test_missing_and_special_values(write):
    cells = ["NA", "", "#N/A", "nan", "-Inf", "Infinity", "TRUE", "1e-320"]
    chain = read(write("a,b\n" + "".join(f"{cell},0.5\n" for cell in cells)))[0]
    np.testing.assert_equal(chain["a"], [*[np.nan] * 4, -np.inf, np.inf, 1, 1e-320])


@pytest.mark.parametrize(
    ("column", "ids"), [("chain", [0, 1]), (".chain", [2, 1]), ("Chain", ["a.1", "b, c"])]
)
def test_pandas_chains_are_told_apart_even_when_they_take_turns(tmp_path, column, ids):
    mu = np.random.default_rng(0).normal(size=(400, 2))
    frame = pd.DataFrame(
        {column: ids * 200, "draw": np.arange(400) // 2, "mu[0]": mu[:, 0], "mu[1]": mu[:, 1]}
    )
    frame.to_csv(tmp_path / "draws.csv")
    chains = read(tmp_path / "draws.csv")
    np.testing.assert_equal(
        {chain: each["mu"] for chain, each in chains.items()}, {ids[0]: mu[::2], ids[1]: mu[1::2]}
    )


def test_our_own_csv_is_read_with_its_flags(write):
    header = "chain,draw,mu[0],mu[1],'=a,logp__,warmup__,diverging__,margin__\n"
    source = open_draws([write(header + "7,0,1,2,3,-1.5,1,0,0.5\n7,0,4,5,6,nan,0,1,0.25\n")])
    (chunk,) = source.chunks()
    expected = {"mu": [[1, 2], [4, 5]], "=a": [3, 6], "logp__": [-1.5, np.nan]}
    np.testing.assert_equal(gather([chunk]), {7: {**expected, "warmup__": [1, 0], "diverging__": [0, 1]}})
    assert source.sample_stats(chunk)["margin__"].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(("last", "base"), [(0, 0), (2, 1)])
def test_labels_under_names_from_zero_show_their_base_however_late(write, last, base):
    rows = "0.5,1.5,1,1,1\n" * 500 + f"# a comment ends the chunk\n0.5,1.5,1,{last},1\n"
    assert open_draws([write("mu[0],mu[1],z[0],z[1],z[2]\n" + rows)]).label_base == base


def test_a_guess_at_the_code_page_is_said_and_can_be_overruled(write):
    path = write(CLEAN.replace("mu", "мю").encode("cp1251"))
    with pytest.warns(StreamWarning, match="Windows-1252: --encoding"):
        assert list(open_draws([path]).schema) == ["ìþ"]
    assert list(open_draws([path], encoding="cp1251").schema) == ["мю"]


def test_columns_of_text_are_left_out_with_a_warning(write):
    path = write(table("note,mu[1],mu[2],saved", '"run #{n}, again",{row},2024-05-0{n}'))
    with pytest.warns(StreamWarning, match="not read: note, saved"):
        np.testing.assert_equal(read(path)[0]["mu"], MU)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no draws"),
        ("a,b\n", "has no draws"),
        ("1.5,2\n3,4\n", "line 1: numbers come before any header"),
        (CLEAN + "4\n", "line 5: there should be 2 values, not 1"),
        (CLEAN + "4,5,6\n", "line 5: there should be 2 values, not 3"),
        ("a,b\n1.5,2,3\n4.5,5,6\n", "column 3 has values but no name"),
        (CLEAN + "#DIV/0!,4\n", r"line 5: mu\[1\] is '#DIV/0!', which is not a number"),
        ("a,b\nabout 1,2\n3,4\n", "line 2: a is 'about 1'"),
        (CLEAN + '"1,234",4\n', "line 5: .* earlier numbers have a decimal point"),
        ("a;b\n0,5;1\n1.234;2\n", "line 3: a is '1.234', but earlier numbers have a decimal comma"),
        (CLEAN + CLEAN, "line 5: the header comes again"),
        ("a,a\n1,2\n", "line 1: two columns are named a"),
        ("a,b\nkm,kg\n1,2\n", "lines 1 and 2: either could be the header"),
        ("chain,a\n1,2\nNA,3\n", "line 3: chain is 'NA', which names no chain"),
        ("draw,a\n1,2\n2,2\n1,3\n", "line 4: draw goes from 2 to 1"),
        (",a\n0,2\n1,2\n2,2\n0,3\n", "line 5: the row number goes from 2 to 0"),
        (b"\x03\x04\x14\x07\x00\x00\x00\n", "holds binary data"),
    ],
)
def test_a_doubtful_file_is_refused_by_name_line_and_cause(write, content, message):
    with pytest.raises(InputError, match=rf"draws\.csv.*{message}"):
        read(write(content))


@pytest.mark.integration
def test_what_r_itself_writes(tmp_path):
    script = """
    m <- matrix(c(1:11 / 8, NA), 3, dimnames = list(NULL, c("m[1, 1]", "m[2, 1]", "m[1, 2]", "m[2, 2]")))
    write.csv(m, "1.csv"); write.csv2(m, "2.csv"); write.csv(m, "3.csv", quote = FALSE, row.names = FALSE)
    write.table(data.frame(m), "4.csv"); write.table(data.frame(m), "5.csv", sep = "\t", dec = ",")
    write.csv(read.csv("1.csv"), "6.csv", fileEncoding = "UTF-16LE")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    expected = np.append(np.arange(1, 12) / 8, np.nan).reshape((3, 2, 2), order="F")
    np.testing.assert_equal([chain["m"] for chain in read(tmp_path).values()], [expected] * 6)
