"""What `follow` notes about a run, so that it can carry on with it after a restart."""

import json
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from streamrelabel.draws import ChainId
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.growing import Mark


@dataclass
class Journal:
    """The options of a run, the files that its draws came from, and how far each file was read."""

    given: dict[str, object]  #: the user's options, in plain form
    added: dict[str, object]  #: those that were inferred
    marks: dict[str, Mark] = field(default_factory=dict)  #: by resolved path; never behind what was sent
    #: By resolved path, then by the text of the file's own id for the chain.
    chains: dict[str, dict[str, ChainId]] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Read a journal. Return None if it is missing or damaged, so that a new run begins."""
        try:
            journal = cls(**json.loads(path.read_bytes()))
            journal.marks = {location: Mark(*mark) for location, mark in journal.marks.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return None
        return journal

    def save(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(".draft")
            draft.write_text(json.dumps(vars(self)))
            draft.replace(path)
        except OSError as error:
            message = f"cannot write in {path.parent} ({error.strerror}): a restart may begin a new run"
            warnings.warn(message, StreamWarning, stacklevel=1)

    def note(self, location: str, mark: Mark) -> None:
        """Record how far a file was read. The mark never moves back, though a restart rereads the file."""
        if mark.offset > self.marks.get(location, Mark()).offset or mark.mid_line:
            self.marks[location] = mark

    def describes(self, locations: Collection[str]) -> bool:
        """Whether all that was sent is still to be found in these files."""
        return all(
            location in locations and mark.is_in(Path(location)) for location, mark in self.marks.items()
        )
