"""Mutated input for our own parsers. Each must read it or refuse it by name, soon and in little memory."""

import contextlib
import json
import random
import signal
import time
import traceback
import warnings
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path

import msgpack

import streamrelabel as sr
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.formats.read.files import open_draws
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.options import parse_options
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.connection_file import read_access
from streamrelabel.wire.messages import Ack, Draws, Open, Page, Replay
from streamrelabel.wire.model import parse_naming, parse_schema
from streamrelabel.wire.plain import parse_plain

_SECONDS = 20  # of processor time for one input, which leaves room to compile a kernel
_TOKENS = [
    *(bytes([each]) for each in b"\x00\xff\n\r,;\t\"'#[]{}.-e "),
    *(
        b"\xdd\xff\xff\xff\xff",
        b"\xc6\x7f\xff\xff\xff",
        b"\xcf" + b"\xff" * 8,
        b"\x91" * 600,
        b"\xef\xbb\xbf",
    ),
    *(b"9" * 12, b"9" * 5000, b"1e999", b"nan", b"NA", b"null", b"[" * 2000, b"-1", b"0", b"k", "é".encode()),
]
_OPTIONS = {"components": ["mu[k]"], "labels": ["z"], "k": 2, "method": "minvar"}
_OPEN = Open(
    "s", "r", 0, [["mu", "float64", [2]], ["z", "int8", [3]]], _OPTIONS, naming={"dims": {"mu": ["c"]}}
)
_MESSAGES = [
    _OPEN,
    _OPEN,
    Draws("s", 0, bytes(40)),
    Ack(1, False, False),
    Replay(1, 0),
    Page(1, 0, 1, False, []),
]
_PLAIN = {"run": "r", "index": 0, "logp": -1.5, "values": {"mu": [1.0, 2.0], "z": [0, 1]}, **_OPTIONS}
_ACCESS = {
    "host": "127.0.0.1",
    "port": 1,
    **dict.fromkeys(["server_key", "public_key", "secret_key"], "a" * 40),
}
_TABLES = [
    b"chain,draw,mu[1],mu[2],z1,z2\n1,1,0.5,2e3,1,2\n1,2,-.25,NA,2,1\n2,1,1,2,1,1\n",
    b'"";"mu.1";"mu.2"\r\n"1";0,5;1,5\r\n"2";2,5;0,25\r\n',
    b"# stan_version_major = 2\n#   num_warmup = 1\n#   save_warmup = 1\n#   thin = 1\n# id = 1\n"
    b"lp__,divergent__,mu.1,mu.2,A.1.1,A.1.2\n-1,0,1,2,3,4\n# Adaptation terminated\n-2,1,2,1,inf,4\n"
    b"# Elapsed Time: 1\n",
    b".chain,.iteration,.variable,.value\n1,1,mu[1],0.5\n1,1,mu[2],2\n1,2,mu[1],1\n1,2,mu[2],3\n",
]
_CODA_INDEX, _CODA_CHAIN = b"mu[1] 1 2\nmu[2] 3 4\n", b"1 0.5\n2 1.5\n1 2.5\n2 3e2\n"


class Hang(BaseException):
    """A parser took too long."""


def check(count: int, seed: int, folder: Path) -> int:
    def written(name: str, data: bytes) -> Path:
        (folder / name).touch(0o600)
        (folder / name).write_bytes(data)
        return folder / name

    def coda(index: bytes, chain: bytes) -> None:
        _read_files(written("CODAindex.txt", index), written("CODAchain1.txt", chain))

    parsers: dict[str, tuple[Callable[[bytes], object], list[bytes]]] = {
        "messages": (_read_message, list(map(encode, _MESSAGES))),
        "plain draws": (_read_plain, [msgpack.packb(_PLAIN), json.dumps(_PLAIN).encode()]),
        "patterns": (lambda data: parse_pattern(_text(data)), [b"cov[k,:,:]", b"p{k}{k}", b"mu_{a,b}"]),
        "addresses": (
            lambda data: Endpoint.of(_text(data).replace("/", ":")),
            [b"node7:6000", b"[::1]:5570"],
        ),
        "connection files": (
            lambda data: read_access(written("s.json", data)),
            [json.dumps(_ACCESS).encode()],
        ),
        "tables of draws": (lambda data: _read_files(written("draws.csv", data)), _TABLES),
        "CODA indexes": (lambda data: coda(data, _CODA_CHAIN), [_CODA_INDEX]),
        "CODA chains": (lambda data: coda(_CODA_INDEX, data), [_CODA_CHAIN]),
    }
    signal.signal(signal.SIGVTALRM, _give_up)
    faults = 0
    for name, (parse, samples) in parsers.items():
        chance, slowest = random.Random(f"{seed} {name}"), 0.0
        outcomes = Counter(dict.fromkeys(["read", "refused", "failed"], 0))
        with contextlib.suppress(sr.Error):
            parse(samples[0])  # loads its code
        for _ in range(count):
            began = time.process_time()
            outcomes[_judge(parse, _mutate(chance.choice(samples), chance))] += 1
            slowest = max(slowest, time.process_time() - began)
        listed = ", ".join(f"{n:,} {outcome}" for outcome, n in outcomes.items())
        print(f"{count:,} {name}: {listed}; the slowest took {slowest * 1000:.0f} ms", flush=True)
        faults += outcomes["failed"]
    return faults


def _mutate(data: bytes, chance: random.Random) -> bytes:
    for _ in range(chance.choice([1, 1, 2, 4])):
        start, source = (chance.randrange(len(data) + 1) for _ in range(2))
        new = chance.choice(
            [b"", chance.randbytes(1), data[source : source + 12], *chance.sample(_TOKENS, 2)]
        )
        data = data[:start] + new + data[start + chance.choice([0, 1, 1, len(new), 5]) :]
    return data


def _judge(parse: Callable[[bytes], object], data: bytes) -> str:
    signal.setitimer(signal.ITIMER_VIRTUAL, _SECONDS)
    try:
        with warnings.catch_warnings(action="ignore", category=sr.StreamWarning):
            parse(data)
    except sr.Error:
        return "refused"
    except (Exception, Hang):
        print(f"on {data!r:.400}:\n{traceback.format_exc(-2)}")
        return "failed"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "read"


def _read_message(data: bytes) -> None:
    if isinstance(message := decode(data), Open):
        parse_naming(message.naming)
        Layout(parse_schema(message.variables), parse_options(message.options or {})[0])


def _read_plain(data: bytes) -> None:
    message = parse_plain(data)
    message.record(message.schema(parse_options(message.options)[0].labels))


def _read_files(*paths: Path) -> None:
    deque(open_draws(paths).chunks(), maxlen=0)


def _text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _give_up(*_: object) -> None:
    raise Hang
