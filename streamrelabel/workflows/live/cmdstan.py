"""CmdStanPy's `model.sample`, whose CSV files are read while CmdStan writes them."""

import contextlib
import subprocess
import threading
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.adapters.hooks import replaced
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.draws import DIVERGING, WARMUP, Array, Chunk, Values
from streamrelabel.formats.read.growing import GrowingFile
from streamrelabel.formats.read.lines import BLOCK_BYTES
from streamrelabel.formats.read.table import Piece, TableReader
from streamrelabel.formats.write.netcdf import ARVIZ_NAMES
from streamrelabel.workflows.live.samplers import Sampling, made_by
from streamrelabel.workflows.live.trees import stacked, tree_of

_PAUSE_SECONDS = 0.1
_CHAINS = 4  # CmdStanPy's default


class CmdStan(Sampling):
    """Notes the files and processes that CmdStanPy makes, which it tells only on returning."""

    def __init__(self, sample: Callable[..., Any], publishers: Publishers) -> None:
        super().__init__(sample, publishers)
        self._paths: list[Path] = []
        self._processes: list[subprocess.Popen[str]] = []
        self._ended = threading.Event()
        publishers.label_base = 1

    def all_at_once(self, kwargs: Mapping[str, Any]) -> dict[str, Any]:
        return {"parallel_chains": kwargs.get("chains") or _CHAINS}

    def tree(self, result: Any) -> Any:
        self._paths = self._paths or list(map(Path, result.csv_files))
        return self.tree_so_far()

    def tree_so_far(self) -> Any:
        groups = {}
        chains = [_stages(path) for path in self._paths]
        posterior = [chain for chain in chains if "posterior" in chain]
        for group in ("posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats"):
            groups[group] = stacked([chain.get(group, {}) for chain in posterior])
        files = {"stan_csv_files": list(map(str, self._paths)), "label_base": 1}
        return tree_of(groups, made_by("cmdstanpy") | files)

    @contextlib.contextmanager
    def _attached(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Iterator[None]:
        from cmdstanpy import model

        make_runset = model.RunSet

        def runset(*args: Any, **kwargs: Any) -> Any:
            made = make_runset(*args, **kwargs)
            self._paths = list(map(Path, made.csv_files))
            return made

        noting = types.SimpleNamespace(**vars(subprocess) | {"Popen": self._start})
        reader = threading.Thread(target=self._follow, name="streamrelabel-cmdstan", daemon=True)
        reader.start()
        try:
            with replaced(model, RunSet=runset, subprocess=noting):
                yield
        finally:
            self._ended.set()
            self._terminate()
            reader.join()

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
                files = files or list(map(GrowingFile, self._paths))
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
            for chunk in _new_chunks(file):
                publishers.length = file.length
                for warmup in (True, False):
                    if (rows := (chunk.flags & WARMUP != 0) == warmup).any():
                        values = {name: array[rows] for name, array in chunk.values.items()}
                        diverging = chunk.flags[rows] & DIVERGING != 0
                        publishers.send_many(chain, values, chunk.logp[rows], warmup, diverging)


def _new_chunks(file: GrowingFile) -> Iterator[Chunk]:
    mark = None
    while mark != file.mark:
        mark = file.mark
        yield from file.read()


def _stages(path: Path) -> dict[str, dict[str, Array]]:
    """Return a file's whole rows, by the ArviZ group that they belong in."""
    pieces: list[Piece] = []
    reader = TableReader(path)
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:  # a chain that never began has none
        while data := file.read(BLOCK_BYTES):
            pieces += reader.feed(data)
    if not pieces:
        return {}
    values = _joined([piece.chunk.values for piece in pieces])
    stats = _joined([{**each.stats, "lp": each.chunk.logp, "flags": each.chunk.flags} for each in pieces])
    flags = stats.pop("flags")
    stats = {ARVIZ_NAMES.get(name, name.removesuffix("__")): column for name, column in stats.items()}
    stats["diverging"] = flags & DIVERGING != 0
    return {
        prefix + group: {name: array[rows] for name, array in arrays.items()}
        for prefix, rows in (("", flags & WARMUP == 0), ("warmup_", flags & WARMUP != 0))
        for group, arrays in (("posterior", values), ("sample_stats", stats))
        if rows.any()
    }


def _joined(parts: Sequence[Values]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
