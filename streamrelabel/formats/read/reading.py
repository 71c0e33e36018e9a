"""What the user has said about how files are to be read."""

from collections.abc import Collection
from typing import NamedTuple

#: What numbers are called that neither the file nor the options name: whole ones, and others.
UNNAMED_LABELS, UNNAMED_VALUES = "z", "x"


class Reading(NamedTuple):
    encoding: str | None = None
    #: The variables that the options name. Numbered columns may be gathered under one of these names.
    vectors: Collection[str] = ()
    columns: str | None = None  #: the text of ``--columns``, or of several with semicolons between
    select: str | None = None  #: the object to read, in a file that holds several

    @property
    def renamings(self) -> list[str]:
        """Each ``--columns``. A later one reshapes what the earlier ones have named."""
        return [] if self.columns is None else self.columns.split(";")

    def name_for(self, are_whole: bool, taken: Collection[str] = ()) -> str:
        """Name an array that has no name, after the one variable of the options that the file lacks.

        >>> Reading(vectors=["mu"]).name_for(False), Reading().name_for(False), Reading().name_for(True)
        ('mu', 'x', 'z')
        """
        missing = [name for name in self.vectors if name not in taken and "{" not in name]
        name = missing[0] if len(missing) == 1 else UNNAMED_LABELS if are_whole else UNNAMED_VALUES
        while name in taken:
            name += "0"
        return name


AS_IT_IS = Reading()
