"""Every message of the main port and the feed. docs/protocol.md gives each field's meaning."""

from typing import Any, NamedTuple, TypeAlias

VERSION = 1
#: The runs that this client reads. 1: those of one permutation. 2: implied values, further label sets,
#: signs and rotations too. 3: groups of signs, scales, origins, angles, counts and recomputed variables too.
READS = 3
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
    clock: str | None = None  #: names a clock that never goes back
    began: int | None = None  #: when the sender began, by that clock
    saved: bool = False  #: the draws come from a file, so other senders may have followed them
    apart: bool = False  #: they are for a run beside the one that is named
    packing: list | None = None  #: only in a spool file: how its records are packed


class Draws(NamedTuple):
    """Records, starting with the sender's draw number `offset`. With none, a heartbeat."""

    sender: str
    offset: int
    records: bytes = b""
    quiet: bool = False  #: no acknowledgement is needed yet
    packed: bool = False  #: as the welcome's `packing` says


class Close(NamedTuple):
    sender: str
    offset: int


# From the service to a sampler. `sender` says which, since several may share a socket.


class Welcome(NamedTuple):
    stored: int
    stop: bool
    sender: str = ""
    packing: list | None = None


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
# After this one, the draws can be sent `apart`.
LATE = "late"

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
    packed: bool = False  #: the page may be


class Locate(NamedTuple):
    """Ask what is stored in the place of a sender's draws from number `offset` up to `end`."""

    sender: str
    run: str
    chain: int | str
    first_index: int
    offset: int
    end: int
    seq: int = 0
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
    locates: bool = False  #: whether the service answers Locate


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
    packing: list | None = None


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
    packed: bool = False  #: as the description's `packing` says


class Location(NamedTuple):
    run: str
    base: int  #: the index of the sender's draw number 0
    segments: list  #: each is [offset, count]
    checksums: bytes = b""
    seq: int | None = None  #: what to ask with for more, if there is more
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
Request: TypeAlias = ListRuns | Describe | Replay | Locate | Status | Stop | Delete
Answer: TypeAlias = Runs | Description | Page | Location | Report | Done | Refusal
Message: TypeAlias = FromSampler | Welcome | Ack | Reopen | Notice | Request | Answer
Fields: TypeAlias = dict[str, Any]


# The feed's topics. Pages under the second may be packed.
DRAWS, PACKED, REPORT = b"draws/", b"packed/", b"report/"


def topic(kind: bytes, run_id: int) -> bytes:
    """Topics hold a run's id and never its name, so that no run's topic is a prefix of another's."""
    return b"%s%d/" % (kind, run_id)
