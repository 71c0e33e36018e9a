"""What `follow` notes about a run, so that it can carry on with it after a restart."""

import json
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from streamrelabel.draws import ChainId
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.growing import Mark


@dataclass
class Journal:
    """The service knows how many draws it has. This knows which files they came from."""

    given: dict[str, Any]  #: the user's options, in plain form
    added: dict[str, Any]  #: those that were inferred
    marks: dict[str, Mark] = field(default_factory=dict)  #: by resolved path; never behind what was sent
    #: By resolved path, then by the text of the file's own id for the chain.
    chains: dict[str, dict[str, ChainId]] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Without a usable journal, the files are sent again as a new run."""
        try:
            journal = cls(**json.loads(path.read_bytes()))
            journal.marks = {place: Mark(*mark) for place, mark in journal.marks.items()}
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

    def note(self, place: str, mark: Mark) -> None:
        """A restart reads each file from its start, and is at first behind what has been sent."""
        if mark.offset > self.marks.get(place, Mark()).offset or mark.mid_line:
            self.marks[place] = mark

    def describes(self, places: Collection[str]) -> bool:
        """Whether all that was sent is still to be found in these files."""
        return all(place in places and mark.is_in(Path(place)) for place, mark in self.marks.items())
