"""The comments around a Stan CSV file's rows. Stan's readers insist on them, and on their counts."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

_SETTING = re.compile(r"(#\s*(\w+) = )(\S*).*")
# For draws from another sampler. Stan's readers allow warm-up rows only under these settings.
_ABOVE = """\
# Written by streamrelabel in CmdStan's format. Apart from the counts, these settings are placeholders.
# stan_version_major = 2
# stan_version_minor = 35
# stan_version_patch = 0
# model = relabelled_model
# method = sample
#   sample
#     num_samples = 0
#     num_warmup = 0
#     save_warmup = 0
#     thin = 1
#     algorithm = hmc
#       hmc
#         engine = nuts
#           nuts
#             max_depth = 10
#         metric = unit_e
# id = {number}"""
_ADAPTATION = ("# Adaptation terminated", "# Step size = nan", "# No free parameters for unit metric")
_TIMING = (
    "# ",
    "#  Elapsed Time: 0 seconds (Warm-up)",
    "#                0 seconds (Sampling)",
    "#                0 seconds (Total)",
    "# ",
)


class Comments:
    """The lines `above` the header, `between` warm-up and the other draws, and `below` those.

    The input's own are kept where CmdStan's sampler wrote it, with counts corrected if it was cut short.
    """

    def __init__(
        self, above: Sequence[str], later: Sequence[str], number: int, warmup: int, draws: int
    ) -> None:
        above, later = ([line.rstrip("\r\n") for line in lines] for lines in (above, later))
        settings = _settings(above)
        self.kept = settings.get("method") == "sample" and {"num_samples", "num_warmup"} <= settings.keys()
        self._number = number
        if self.kept:
            self.above = list(above)
            self.between = list(itertools.takewhile(_is_before_timing, later))
            self.below = list(later[len(self.between) :] or _TIMING)
        else:
            self.above = _ABOVE.format(number=number).split("\n")
            self.between, self.below = list(_ADAPTATION), list(_TIMING)
        if warmup and not self.between:
            self.between = list(_ADAPTATION[:1])
        self._correct_count("num_samples", draws)
        if warmup:
            self._correct_count("num_warmup", warmup)
        if self._saves_warmup() != bool(warmup) and self._whole("num_warmup", 0):
            self._set("save_warmup", int(bool(warmup)))

    def configuration(self, file_name: str) -> dict[str, Any]:
        """Return what readers need of the ``_config.json`` that CmdStan would have written."""
        settings = _settings(self.above)
        algorithm: dict[str, Any] = {"value": settings.get("algorithm", "hmc")}
        if algorithm["value"] == "hmc":
            nuts = {"max_depth": self._whole("max_depth", 10)}
            algorithm["hmc"] = {"engine": {"value": "nuts", "nuts": nuts}}
        sample = {
            "num_samples": self._whole("num_samples", 0),
            "num_warmup": self._whole("num_warmup", 0),
            "save_warmup": self._saves_warmup(),
            "thin": self._whole("thin", 1),
            "algorithm": algorithm,
            "num_chains": 1,
        }
        parts = ("major", "minor", "patch")
        return {
            **{f"stan_{part}_version": settings.get(f"stan_version_{part}", "0") for part in parts},
            "model_name": settings.get("model", "relabelled_model"),
            "method": {"value": "sample", "sample": sample},
            "id": self._number,
            "output": {"file": file_name},
        }

    def _saves_warmup(self) -> bool:
        return _settings(self.above).get("save_warmup") in ("1", "true")

    def _whole(self, name: str, default: int) -> int:
        value = _settings(self.above).get(name, "")
        return int(value) if value.isdecimal() and len(value) < 19 else default

    def _correct_count(self, name: str, rows: int) -> None:
        thin = self._whole("thin", 1) or 1
        if math.ceil(self._whole(name, 0) / thin) != rows:
            self._set(name, rows * thin)

    def _set(self, name: str, value: int) -> None:
        for place, line in enumerate(self.above):
            if (found := _SETTING.fullmatch(line)) and found[2] == name:
                self.above[place] = f"{found[1]}{value}"


def _settings(comments: Sequence[str]) -> dict[str, str]:
    return {found[2]: found[3] for line in reversed(comments) if (found := _SETTING.fullmatch(line))}


def _is_before_timing(comment: str) -> bool:
    return bool(comment.strip("# ")) and "Elapsed Time" not in comment
