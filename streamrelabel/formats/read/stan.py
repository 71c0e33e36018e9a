"""What the comments of a Stan CSV file say about its rows."""

import math
import re
from collections.abc import Sequence

SIGNATURE = "stan_version_major"
END = "Elapsed Time"
_SETTING = re.compile(r'[\s"]*#\s*(\w+)\s*=\s*([^\s,;"]{0,18})')


class StanComments:
    """The settings that CmdStan or RStan wrote above the header, and the marks between the rows."""

    def __init__(self, comments: Sequence[str], names: Sequence[str]) -> None:
        settings = {found[1]: found[2] for line in reversed(comments) if (found := _SETTING.match(line))}
        self.present = SIGNATURE in settings
        numbers = {name: int(value) for name, value in settings.items() if value.isdecimal() and self.present}
        thin = numbers.get("thin") or 1
        warmup = numbers.get("num_warmup", numbers.get("warmup", 0))
        samples = numbers.get(
            "num_samples", numbers["iter"] - warmup if "warmup" in numbers and "iter" in numbers else None
        )
        # The fixed-parameter sampler has no step size, and skips warm-up whatever the settings say.
        saved = settings.get("save_warmup") in ("1", "true") and "stepsize__" in map(str.lower, names)
        self.warmup_rows = math.ceil(warmup / thin) if saved else 0
        #: The number of rows that the finished file will have.
        self.length = None if samples is None else self.warmup_rows + math.ceil(samples / thin)
        #: The number of files that this process writes.
        self.chains = numbers.get("num_chains", 1)
        self.finished = False
        #: The comments read so far that come under the header: adaptation and timing.
        self.below: list[str] = []

    def read(self, comment: str, rows: int) -> None:
        """Take note of a comment that comes after so many rows."""
        if self.present:
            self.below.append(comment)
        if END in comment and self.present:
            self.finished = True
        elif "Adaptation terminated" in comment:
            if rows > self.warmup_rows:
                raise ValueError(
                    f"warm-up ends here, after {rows} rows, but the comments above the header announce "
                    f"{self.warmup_rows}: restore those comments, or delete the warm-up rows"
                )
            self.warmup_rows = rows
