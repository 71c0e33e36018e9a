"""Every message of the main port and the feed. docs/protocol.md gives each field's meaning."""

from typing import Any, NamedTuple, TypeAlias

VERSION = 1
#: The runs that this client reads. 1: those of one permutation. 2: implied values and transforms too.
READS = 2
DEFAULT_PORT = 5570

# From a sampler to the service.


class Open(NamedTuple):
    """Announce a chain. Sent again after any doubt, since the answer says where to carry on."""

    sender: str
    run: str
    chain: int | str
    variables: list
    options: dict | None = None
    chains: int | None = None
    length: int | None = None
    resume: bool = False
    first_index: int | None = None
    offset: int = 0
    naming: dict | None = None
    launch: str | None = None
    program: str | None = None


class Draws(NamedTuple):
    """Packed draws, starting with the sender's draw number `offset`. With none, a heartbeat."""

    sender: str
    offset: int
    records: bytes = b""
    quiet: bool = False  #: no acknowledgement is needed yet


class Close(NamedTuple):
    sender: str
    offset: int


# From the service to a sampler. `sender` says which, since several may share a socket.


class Welcome(NamedTuple):
    stored: int
    stop: bool
    sender: str = ""


class Ack(NamedTuple):
    stored: int
    stop: bool
    closed: bool
    sender: str = ""


class Reopen(NamedTuple):
    """The service has restarted or missed a message."""

    sender: str = ""


class Notice(NamedTuple):
    text: str
    sender: str = ""


class Refusal(NamedTuple):
    text: str
    code: str = "invalid"
    request: int = 0
    sender: str = ""


# The codes of a Refusal, beside "invalid". After these, asking again may succeed.
BUSY = "busy"
UNKNOWN_RUN = "unknown-run"

# From a consumer to the service. The answer repeats `request`.


class ListRuns(NamedTuple):
    request: int = 0


class Describe(NamedTuple):
    run: str
    request: int = 0
    reads: int = 1  #: see READS


class Replay(NamedTuple):
    id: int
    seq: int
    request: int = 0


class Status(NamedTuple):
    id: int
    classification: bool = False
    request: int = 0
    fresh: bool = True  #: if False, the latest report will do


class Stop(NamedTuple):
    id: int
    request: int = 0


class Delete(NamedTuple):
    id: int
    request: int = 0


# From the service to a consumer. Page and Report also go out on the feed.


class Runs(NamedTuple):
    runs: list
    problems: list
    plain_port: int
    request: int = 0


class Description(NamedTuple):
    id: int
    run: str
    variables: list
    options: dict
    k: int
    head: int
    ended: bool
    feed_port: int
    naming: dict | None = None
    request: int = 0


class Page(NamedTuple):
    """Relabelled draws in stored order, from the run's draw number `seq`."""

    id: int
    seq: int
    head: int
    ended: bool
    segments: list
    records: bytes = b""
    permutation: bytes = b""
    margin: bytes = b""
    transform: bytes = b""
    request: int = 0


class Report(NamedTuple):
    id: int
    serial: int
    final: bool
    json: str
    request: int = 0


class Done(NamedTuple):
    request: int = 0


FromSampler: TypeAlias = Open | Draws | Close
Request: TypeAlias = ListRuns | Describe | Replay | Status | Stop | Delete
Answer: TypeAlias = Runs | Description | Page | Report | Done | Refusal
Message: TypeAlias = FromSampler | Welcome | Ack | Reopen | Notice | Request | Answer
Fields: TypeAlias = dict[str, Any]


def topic(kind: type[Page] | type[Report], run_id: int) -> bytes:
    """Topics hold a run's id and never its name, so that no run's topic is a prefix of another's."""
    return b"%s/%d/" % (b"draws" if kind is Page else b"report", run_id)
