"""Seeded damage to valid files. For a long run, set FUZZ_ROUNDS=100000 and pass --timeout=0."""

import contextlib
import os
import random
import re
import time
import tracemalloc

import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read import lines
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.read.table import TableReader
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.write.rewriting import rewrite
from tests.formats import layouts
from tests.formats.reading import gather, stan_text

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
RAW, _ = layouts.posterior()
ARVIZ = """,chain,draw,"('posterior', 'mu[0]', 'a')","('posterior', 'mu[1]', 2)","('sample_stats', 'lp')"\n"""


def first_draws(table):
    iteration = table.filter(regex="^.?[iI]teration|^draw").iloc[:, 0]
    return table[iteration <= 30].round(2).to_csv(index=False)


FILES = {
    **{layout.__name__: first_draws(layout(RAW)) for layout in (layouts.wide, layouts.turing, *layouts.LONG)},
    "side by side": layouts.side_by_side(RAW)[:6].to_csv(sep=";", decimal=","),
    "arviz": ARVIZ + "0,0,0,1.5,2,-1\n1,0,1,2.5,1,-2\n",
    "stan": stan_text(
        ["-1,0.5,1,2", "# Adaptation terminated", "-2,0.5,2,1"], num_warmup=1, save_warmup=1, thin=1
    ),
    "spaces": 'Title\n\n"V1" "V2" note\n"1" 1 2 a\n"2" 2 1 b\n',
    "coda": "mu[1] 1 2\nmu[2] 3 4\n",
    "no header": "1 2 1 0\n2 2 0 1\n0 1 1 2\n",
    "numbered": ",0,1,2,3,n\n0,0.5,1,,,2\n1,2,1.5,3,,3\n2,1,,,,1\n",
    "words": 'run,"L[a, f]","L[b, f]","Parameter.1_[.C#1.]","x\ny"\n1,0.5,2,1,3\n1,2,0.5,1,3\n',
    "records": '[{"mu": [1.5, 2], "tau": 1, "chain": "a"}, {"mu": [2], "tau": null, "chain": "b"}]',
    "nested": '{"fit": {"chain1": {"m": [[1, 2], [2, 1]]}, "chain2": {"m": [[1, 3], [3, 1]]}}, "n": 2}',
    "bilby": '{"search_parameter_keys": [], "posterior": {"__dataframe__": true, "content": {"a": [1, 2]}}}',
    "json": '{"posterior": {"mu": [[[1.5, 2], [2, 1]]]}, "dims": {"mu": ["k"]}, "coords": {"k": ["a", "b"]}}',
}
TOKENS = [
    *(
        each.encode()
        for each in (*",;\t |\"'#[]().:-\n\r\0", "NA", "nan", "-Inf", "1e308", "1e-400", "0", "-1", "²", "٣")
    ),
    *(b"chain", b"draw", b"lp__", b"value", b"warmup", b"mu[999999999]", b"mu[1,1]", b"\xff\xfe", b"\xe9"),
    *(each * 5000 for each in (b"9", b".1", b",", b" ", b'"', b"[1", b"a", b"('a'", b"1,", b"\n")),
]
_TOKEN = re.compile(rb"[\w.+-]+|.", re.DOTALL)


def damaged(text, rng):
    """Insert, replace, delete or repeat a few tokens, which are often the header's, or cut the file short."""
    tokens = _TOKEN.findall(text.encode())
    for _ in range(rng.randint(1, 4)):
        at, span = int(len(tokens) * rng.random() ** 3), rng.choice([0, 1, 1, rng.randrange(30)])
        other = tokens[rng.randrange(len(tokens) + 1) :][:span]
        tokens[at : at + span] = rng.choice([[rng.choice(TOKENS)], [rng.choice(TOKENS)], [], other])
    return b"".join(tokens)[: None if rng.random() < 0.9 else rng.randrange(len(text))]


def read_and_copy(path):
    """Read a file, and write it back with new values as --keep-names does."""
    source = open_draws([path], vectors=["V"])
    chains = gather(source.chunks())
    assert source.label_base in (0, 1)
    for part in source.parts:
        if isinstance(part, TableSource):
            negated = ({name: -each for name, each in chunk.values.items()} for chunk in part.chunks())
            rewrite(path.with_name("copy"), part, negated)
    return chains


def read_in_pieces(data, rng):
    reader, size = TableReader("draws.csv"), rng.randint(len(data) // 20 + 1, len(data) + 1)
    for at in range(0, len(data), size):
        list(reader.feed(data[at : at + size]))
    list(reader.finish())


@pytest.mark.filterwarnings("error", "ignore::streamrelabel.StreamWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_in_little_time_and_memory(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**16)
    (path := tmp_path / "CODAindex.txt").write_text(FILES[name])
    (tmp_path / "CODAchain1.txt").write_text("1 0.5\n2 1.5\n1 2.5\n2 3.5\n")
    assert read_and_copy(path)
    for seed in range(ROUNDS):
        rng = random.Random(f"{name} {seed}")
        path.write_bytes(data := damaged(FILES[name], rng))
        if seed % 10 == 0:  # tracing is slow
            tracemalloc.start()
        began = time.thread_time()
        try:
            with contextlib.suppress(InputError):
                read_and_copy(path)
            with contextlib.suppress(InputError):
                read_in_pieces(data, rng)
            assert tracemalloc.get_traced_memory()[1] < 2**22 + 1000 * len(data)
            assert time.thread_time() - began < 20  # seconds of CPU, where a thousandth is usual
        except Exception as error:
            error.add_note(f"seed {seed}: {data[:2000]!r}")
            raise
        finally:
            tracemalloc.stop()
