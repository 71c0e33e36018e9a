"""The service's runs: which are in memory, and which one a new chain belongs to."""

import contextlib
import itertools
import secrets
import time
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from streamrelabel import limits
from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.errors import InputError, ServiceError
from streamrelabel.layout.naming import well_formed
from streamrelabel.options import Criteria, parse_options
from streamrelabel.service.joining import Newcomer, is_stranger, kinship, may_join
from streamrelabel.service.problems import Problems, log
from streamrelabel.service.run import Run
from streamrelabel.service.settings import Settings
from streamrelabel.store.tables import StoredRun
from streamrelabel.store.writer import Store
from streamrelabel.wire.model import plain_options

_CRITERIA = {field.name for field in fields(Criteria)}
# The service's options that make sense whatever a sender's variables are.
_GENERAL = {"method", *_CRITERIA} - {"monitor"}
_EARLIER_RUNS = 16
_SUFFIX_LENGTH = 10


class Registry:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store = store
        self.settings = settings
        self.loaded: dict[int, Run] = {}
        self.problems = Problems()
        self._ids = store.reader.names()

    def get(self, run_id: int) -> Run:
        if run_id not in self.loaded:
            if run_id not in self._ids.values():
                raise InputError("the run has been deleted, or is in another store")
            self._check_room()
            self.loaded[run_id] = Run.load(run_id, self.store, self.settings)
        run = self.loaded[run_id]
        run.touched = time.monotonic()
        return run

    def named(self, name: str) -> Run | None:
        return self.get(self._ids[name]) if name in self._ids else None

    def options_for(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Fill in a sender's options from the service's own."""
        sent = {name: value for name, value in given.items() if value is not None}
        own_layout = parse_options(sent)[0].declares_labels
        return {
            name: v for name, v in self.settings.options.items() if name in _GENERAL or not own_layout
        } | sent

    def run_to_join(self, newcomer: Newcomer) -> Run | None:
        """Return the run that has the name, or an earlier one of that name that is closer to the newcomer."""
        if (named := self.named(newcomer.run)) is None:
            return None
        run, closest = named, max(1, kinship(newcomer, list(named.chains.values())))
        for run_id in self._earlier(newcomer.run):
            loaded = self.loaded.get(run_id)
            chains = list(loaded.chains.values()) if loaded else self.store.reader.chains(run_id)[0]
            if (closeness := kinship(newcomer, chains)) > closest:
                closest, earlier = closeness, self.get(run_id)
                if not (earlier.ended and earlier.is_complete):
                    run = earlier
        # An earlier run takes only a chain that it lacks, or one of its own that is resumed.
        if run is not named and (str(newcomer.chain) in run.chains) != newcomer.resume:
            run = named
        return run if may_join(newcomer, run) else None

    def run_beside(self, newcomer: Newcomer, index: int) -> Run:
        """Return the first of ``name~late``, ``name~late2`` and so on that can take a chain from `index`."""
        own = self.named(newcomer.run)
        if own and newcomer.resume and not own.stored.schema.difference(newcomer.schema):
            inherited = plain_options(own.stored.options, own.stored.criteria)  # it may have left them out
            newcomer = newcomer._replace(options=inherited | dict(newcomer.options))
        for number in itertools.count(1):
            name = f"{_stem(newcomer.run)}late{number if number > 1 else ''}"
            if (run := self.named(name)) is None:
                break
            twin = run.chains.get(str(newcomer.chain))
            if (not twin or (twin.closed and twin.expected == index)) and not is_stranger(newcomer, run):
                with contextlib.suppress(InputError):
                    may_join(newcomer._replace(resume=True), run)
                    return run
        return self.begin(newcomer._replace(run=name))

    def begin(self, newcomer: Newcomer) -> Run:
        """Start a run. An earlier one of that name lives on as ``name~1``, ``name~2`` and so on."""
        self._check_room()
        settings = parse_options(self.options_for(newcomer.options))
        naming = newcomer.naming or {}
        stored = StoredRun(secrets.randbits(52) + 1, newcomer.run, newcomer.schema, *settings, naming)
        run = Run(stored, self.store, self.settings)
        Monitor(run.learner.layout, stored.criteria, well_formed(naming))  # which refuses wrong criteria now
        if run.name in self._ids:
            self._set_aside(run.name)
        self.store.add_run(stored, run.learner.layout.k)
        self._ids[run.name], self.loaded[run.id] = run.id, run
        log.info("run %r has begun: K = %d, by %s", run.name, run.learner.layout.k, run.learner.layout.method)
        if run.learner.caution:
            run.complain(f"run {run.name!r}: {run.learner.caution}")
        return run

    def delete(self, run_id: int) -> None:
        name = self.store.reader.name_of(run_id)
        run = self.loaded.get(run_id)
        if run and any(chain.is_live(time.monotonic()) for chain in run.chains.values()):
            raise ServiceError(f"run {name!r} still has chains that are sampling: stop it first")
        self._ids = {name: each for name, each in self._ids.items() if each != run_id}
        self.store.delete(run_id)
        log.info("run %r is deleted", name)

    def complain(self, name: str, text: str) -> None:
        """Note a problem with the service's, and with those of the run of that name if it is active."""
        self.problems.add(text)
        if run := self.loaded.get(self._ids.get(name, 0)):
            run.complain(text)
        else:
            log.warning("%s", text)

    def _earlier(self, name: str) -> list[int]:
        """Return the last few runs that were set aside from a name, the latest first."""
        earlier = self._set_aside_from(name)
        return [earlier[number] for number in sorted(earlier, reverse=True)[:_EARLIER_RUNS]]

    def _set_aside_from(self, name: str) -> dict[int, int]:
        """Return the ids of ``name~1``, ``name~2`` and so on, by their numbers."""
        stem = _stem(name)
        ends = ((each[len(stem) :], run_id) for each, run_id in self._ids.items() if each.startswith(stem))
        return {int(end): run_id for end, run_id in ends if end.isdecimal() and len(end) < _SUFFIX_LENGTH - 1}

    def _set_aside(self, name: str) -> None:
        """A number is given once, even if its run is deleted."""
        stem, least = _stem(name), max(self._set_aside_from(name), default=0) + 1
        while (new_name := f"{stem}{self.store.count(stem, least)}") in self._ids:
            pass
        run_id = self._ids[new_name] = self._ids.pop(name)
        self.store.rename(run_id, new_name)
        if run_id in self.loaded:
            self.loaded[run_id].name = new_name
        log.info("run %r is being run again: the earlier one is now %r", name, new_name)

    def _check_room(self) -> None:
        if len(self.loaded) >= limits.ACTIVE_RUNS:
            raise ServiceError(f"{limits.ACTIVE_RUNS:,} runs are active, which is the limit for one service")


def _stem(name: str) -> str:
    return f"{name[: limits.NAME_LENGTH - _SUFFIX_LENGTH]}~"
