"""CmdStanPy's `model.sample`, whose CSV files are read while CmdStan writes them."""

import contextlib
import copy
import subprocess
import threading
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.adapters.hooks import replaced, replaced_on_this_thread
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.asking.model import Model
from streamrelabel.draws import DIVERGING, WARMUP, Array, Chunk
from streamrelabel.formats.read.growing import GrowingFile
from streamrelabel.formats.read.lines import BLOCK_BYTES
from streamrelabel.formats.read.source import stan_ids
from streamrelabel.formats.read.table import Piece, TableReader
from streamrelabel.formats.write.netcdf import ARVIZ_NAMES
from streamrelabel.workflows.live.for_arviz import move_log_likelihood, restore_integers
from streamrelabel.workflows.live.samplers import Sampling, made_by
from streamrelabel.workflows.live.trees import even_chains, stacked, tree_of

_PAUSE_SECONDS = 0.1
_CHAINS = 4  # CmdStanPy's default
#: When a file was last written and its size, or None if there is no file.
Stamp = tuple[int, int] | None


class CmdStan(Sampling):
    """Notes the files and processes that CmdStanPy makes, which it tells only on returning.

    It samples from a copy of the model, so that calls on other threads see none of its hooks.
    """

    def __init__(self, sample: Callable[..., Any], publishers: Publishers) -> None:
        super().__init__(sample, publishers)
        self._owner = copy.copy(self._owner)
        self._sample = self._owner.sample
        #: Each chain's file, with the stamp of whatever an earlier fit had left under that name.
        self._files: dict[Path, Stamp] = {}
        self._processes: list[subprocess.Popen[str]] = []
        self._ended, self._noting = threading.Event(), threading.Lock()
        publishers.label_base, publishers.naming = 1, {"first_index": 1}

    def model(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Model | None:
        return Model(self._owner, (args[0] if args else kwargs.get("data"),))

    def all_at_once(self, kwargs: Mapping[str, Any]) -> dict[str, Any]:
        return {"parallel_chains": kwargs.get("chains") or _CHAINS}

    def tree(self, result: Any) -> Any:
        return _tree_of_files(list(map(Path, result.csv_files)))

    def complete(self, tree: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        move_log_likelihood(tree)
        restore_integers(tree)

    def tree_so_far(self) -> Any:
        return _tree_of_files([path for path in self._files if self._has_begun(path)])

    @contextlib.contextmanager
    def _attached(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Iterator[None]:
        from cmdstanpy import model

        run_cmdstan = self._owner._run_cmdstan
        noting = types.SimpleNamespace(**vars(subprocess) | {"Popen": self._start})

        def run_process(runset: Any, *args: Any, **kwargs: Any) -> None:
            with self._noting:  # each process is run from a thread of its own
                self._files = self._files or {path: _stamp(path) for path in map(Path, runset.csv_files)}
            with replaced_on_this_thread(model, "subprocess", lambda _: noting):
                run_cmdstan(runset, *args, **kwargs)

        reader = threading.Thread(target=self._follow, name="streamrelabel-cmdstan", daemon=True)
        reader.start()
        try:
            with replaced(self._owner, _run_cmdstan=run_process):
                yield
        finally:
            self._ended.set()
            self._terminate()
            reader.join()

    def _has_begun(self, path: Path) -> bool:
        """Whether this call has written to a chain's file."""
        return _stamp(path) != self._files[path]

    def _start(self, *args: Any, **kwargs: Any) -> "subprocess.Popen[str]":
        if self._publishers.should_stop or self._ended.is_set():
            raise OSError("the run was stopped before this chain began")
        self._processes.append(process := subprocess.Popen(*args, **kwargs))
        return process

    def _terminate(self) -> None:
        for process in self._processes:
            process.terminate()

    def _follow(self) -> None:
        publishers, files = self._publishers, list[GrowingFile]()
        while True:
            is_last = self._ended.wait(_PAUSE_SECONDS)
            if self._processes and not publishers.failed:
                files = files or list(map(GrowingFile, self._files))
                try:
                    self._send_new(files)
                except Exception as error:
                    publishers.give_up(error)
            if publishers.should_stop:
                self._terminate()
            if is_last:
                return

    def _send_new(self, files: list[GrowingFile]) -> None:
        publishers = self._publishers
        publishers.count = len(files)
        for chain, file in enumerate(files):
            for chunk in _new_chunks(file) if self._has_begun(file.path) else ():
                publishers.length = file.length
                warmup, diverging = chunk.flags & WARMUP != 0, chunk.flags & DIVERGING != 0
                publishers.send_many(chain, chunk.values, chunk.logp, warmup, diverging)


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _tree_of_files(paths: Sequence[Path]) -> Any:
    files = [file for file in map(_stages, paths) if "posterior" in file[0]]
    chains, ids = [stages for stages, _ in files], stan_ids([comments for _, comments in files])
    names = ("posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats")
    groups = {name: stacked([chain.get(name, {}) for chain in chains]) for name in names}
    attributes = {"stan_csv_files": list(map(str, paths)), "label_base": 1, "first_index": 1}
    kept, _ = even_chains([len(chain["sample_stats"]["lp"]) for chain in chains])
    return tree_of(groups, made_by("cmdstanpy") | attributes, chains=ids and [ids[each] for each in kept])


def _new_chunks(file: GrowingFile) -> Iterator[Chunk]:
    mark = None
    while mark != file.mark:
        mark = file.mark
        yield from file.read()


def _stages(path: Path) -> tuple[dict[str, dict[str, Array]], list[str]]:
    """Return a file's whole rows, by the ArviZ group that they belong in, and the comments above them."""
    pieces: list[Piece] = []
    reader = TableReader(path)
    with path.open("rb") as file:
        while data := file.read(BLOCK_BYTES):
            pieces += reader.feed(data)
    if not (pieces and reader.table):
        return {}, []
    _, _, values, logp, flags = Chunk.join([piece.chunk for piece in pieces])
    stats = {
        ARVIZ_NAMES.get(name, name.removesuffix("__")): np.concatenate(
            [piece.stats[name] for piece in pieces]
        )
        for name in pieces[0].stats
    }
    stats |= {"lp": logp, "diverging": flags & DIVERGING != 0}
    return {
        prefix + group: {name: array[rows] for name, array in arrays.items()}
        for prefix, rows in (("", flags & WARMUP == 0), ("warmup_", flags & WARMUP != 0))
        for group, arrays in (("posterior", values), ("sample_stats", stats))
        if rows.any()
    }, reader.table.header.comments
