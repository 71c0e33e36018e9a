"""Stream the followed files, from their starts, into one run."""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from streamrelabel.draws import ChainId, Chunk
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.formats.read.table import Table
from streamrelabel.formats.read.tabular import find_label_base
from streamrelabel.layout.inference import Inference, Undecided, needs_draws
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.rules import with_first_rules
from streamrelabel.options import parse_options
from streamrelabel.wire.model import parse_naming, plain_options
from streamrelabel.workflows.follow.files import FollowedFile, FollowedFiles
from streamrelabel.workflows.follow.journal import Journal
from streamrelabel.workflows.follow.remote import RemoteRun, RemoteService
from streamrelabel.workflows.inference import infer_from_source

_POLL_SECONDS = 0.05
_DRAWS_TO_INFER_FROM = 20
_DRAWS_TO_SETTLE = 100
_MOST_DRAWS_TO_AWAIT = 2000


class Streamer:
    """Sends the files' draws to a new run, or resumes the run of this name if it came from these files."""

    #: These are set once a file has draws that suit the options.
    run: RemoteRun | None = None
    first: Table

    def __init__(
        self,
        files: FollowedFiles,
        service: RemoteService,
        name: str,
        given: Mapping[str, object],
        journals: Path,
        tell: Callable[[str], None],
    ) -> None:
        self.files = files
        self._service, self._name, self._given = service, name, given
        self._journals, self._tell = journals, tell
        # The plain form leaves out a base of 0, which here differs from none given.
        plain = plain_options(*parse_options(Inference({}).merged(given)))
        plain |= {"label_base": given.get("label_base")}
        if dims := given.get("dim"):
            plain["dim"] = str(dims)
        self._draws_tried: Counter[Path] = Counter()  # at each file's last inference
        self._inference: Inference | None = None
        self._journal = Journal(plain, {})
        self._resumed = self._run_to_resume()

    @property
    def chains(self) -> list[ChainId]:
        return [chain for ids in self._journal.chains.values() for chain in ids.values()]

    def follow(self, on_draws: Callable[[int], None]) -> None:
        """Return when the chains have ended or the run is asked to stop. `on_draws` is given the run's id."""
        has_said_so = False
        while not (self.run and self.run.should_stop):
            grew = self.files.read()
            if ended := not grew and self.files.have_ended():
                self.files.finish()
            if run := self.run or self._begin(ended):
                self._send(run)
                assert run.id is not None
                on_draws(run.id)
            if ended:
                return
            if not has_said_so and (has_said_so := self.files.may_wait_for_ever):
                self._tell(
                    "The files are silent but not finished: waiting, until Ctrl-C. --idle sets a limit."
                )
            if not grew:
                time.sleep(_POLL_SECONDS)

    def matches_files(self) -> bool:
        """Whether the files still hold all that was sent."""
        return self._journal.describes([each.location for each in self.files.all])

    def _begin(self, ended: bool) -> RemoteRun | None:
        """Take the run's variables from the first file that suits the options, Stan's before others."""
        for each in sorted(self.files.all, key=lambda each: not each.file.is_stan):
            if not (table := each.file.table) or not each.unsent:
                continue
            if self._resumed and each.location not in self._journal.marks:
                continue
            try:
                if not (self._resumed or self._infer(table, ended)):
                    continue
                self.run = self._run_of(table, each.unsent[0])
            except InputError as error:
                if each.is_named or each.file.is_stan:
                    raise
                each.unsent.clear()
                each.fail(f"{table.path}: {error}")
            else:
                self.first = table
                return self.run
        return None

    def _infer(self, table: Table, ended: bool) -> bool:
        """Infer what the options leave out from all the files like this one. Return False to await draws."""
        alike = [each for each in self.files.all if each.file.table and not table.difference(each.file.table)]
        is_last_chance = ended or table.rows >= _MOST_DRAWS_TO_AWAIT
        base_is_known = table.counts_from_one or "label_base" in self._given
        needs_sample = needs_draws(self._given) or ("labels" in self._given and not base_is_known)
        has_enough = table.rows >= _DRAWS_TO_INFER_FROM or all(each.is_over for each in alike)
        draws = sum(len(chunk.logp) for each in alike for chunk in each.unsent)
        if (
            needs_sample
            and not is_last_chance
            and not (has_enough and draws > 1.5 * self._draws_tried[table.path])
        ):
            return False
        try:
            inference = infer_from_source(_FirstDraws(table, alike), self._given, finished=ended)
        except Undecided:
            if is_last_chance:
                raise
            inference = None
        # What looks like no mixture in one file's first draws may switch once the other chains have begun.
        is_early = table.rows < _DRAWS_TO_SETTLE or sum(each.chains for each in alike) < self.files.expected
        if not inference or (inference.offered and is_early and not is_last_chance):
            if not self._draws_tried:
                self._tell("The draws do not yet show what carries a label: waiting for more. -c would say.")
            self._draws_tried[table.path] = draws
            return False
        self._journal.added, self._inference = inference.options, inference
        return True

    def _run_of(self, table: Table, first: Chunk) -> RemoteRun:
        inference, schema = self._inference or Inference(self._journal.added), table.columns.variables.schema
        options, criteria = parse_options(inference.merged(self._given))
        # Options that do not suit this file are refused here, by name.
        options = with_first_rules(Layout(schema, options), first.values, many=True).options
        for line in inference.lines(as_flags=True):
            self._tell(line)
        if self._resumed:
            self._tell(f"Carrying on with run {self._name!r}.")
        plain = plain_options(options, criteria)
        return RemoteRun(self._service, self._name, self._resumed, schema, plain, parse_naming(table.naming))

    def _run_to_resume(self) -> int | None:
        if (run_id := self._service.id_of(self._name)) is None:
            return None
        journal = Journal.load(self._journals / f"{run_id}.json")
        if not journal or journal.given != self._journal.given or self._service.report(run_id)["stopping"]:
            return None
        if not journal.describes([each.location for each in self.files.all]):
            return None
        self._journal = journal
        return run_id

    def _send(self, run: RemoteRun) -> None:
        ready = [each for each in self.files.all if each.unsent and self._admit(each)]
        expected, chunks = self.files.expected, list[Chunk]()
        for each in ready:
            self._journal.note(each.location, each.file.mark)
            for chunk in each.unsent:
                chunks.append(chunk._replace(chain=self._id(each, chunk.chain)))
                run.open(chunks[-1], expected, each.file.length)
            each.unsent.clear()
        if chunks:  # noted first, so that whenever this process dies the journal covers what was sent
            self._journal.save(self._journals / f"{run.id}.json")
        for chunk in chunks:
            run.send(chunk)
        self._close_finished(run, expected)

    def _close_finished(self, run: RemoteRun, expected: int) -> None:
        """Close the finished chains, but not the last while a file may still come: that ends the run."""
        finished = [each for each in self.files.all if each.is_in_run and each.is_over]
        if sum(each.chains for each in finished) < expected:
            for each in finished:
                ids = self._journal.chains.get(each.location, {})
                for chain in set(ids.values()).intersection(run.open_chains):
                    run.close(chain, expected)

    def _admit(self, each: FollowedFile) -> bool:
        if not each.is_in_run and (table := each.file.table):
            if difference := self.first.difference(table):
                each.unsent.clear()
                each.fail(f"{table.path} does not have the columns of {self.first.path} ({difference})")
            each.is_in_run = not difference
        return each.is_in_run

    def _id(self, each: FollowedFile, own: ChainId) -> ChainId:
        """Return a chain's id: that in its chain column, or else its file's position, or a free number."""
        ids = self._journal.chains.setdefault(each.location, {})
        if str(own) not in ids:
            has_column = each.file.table and each.file.table.columns.chain is not None
            chain = own if has_column else [other for other in self.files.all if other.chains].index(each)
            if chain in (taken := self.chains):
                chain = next(number for number in itertools.count() if number not in taken)
            if not taken:
                chain = self._service.first_chain_id(self._name, chain)
            ids[str(own)] = chain
            self._tell(f"Chain {chain} is {f'chain {own} of ' if has_column else ''}{each.file.path}")
        return ids[str(own)]


class _FirstDraws(Source):
    """The unsent draws of growing files that have the same columns."""

    def __init__(self, table: Table, files: list[FollowedFile]) -> None:
        self.schema, self.naming, self.size = table.columns.variables.schema, table.naming, 0
        self._table, self._files = table, files

    @property
    def label_base(self) -> int:
        return find_label_base(self._table, self.chunks())

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        for each in self._files:
            for chunk in each.unsent:
                yield chunk._replace(chain=f"{each.location} {chunk.chain}")
