"""Stan CSV, one file a chain, each with the configuration file that CmdStanPy 2 asks for."""

import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamrelabel.draws import DIVERGING, Array, ChainId
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.names import Variables, split_name
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.write.csv import as_lines, without_points
from streamrelabel.formats.write.netcdf import ARVIZ_NAMES
from streamrelabel.formats.write.own_columns import numbered
from streamrelabel.formats.write.staging import Rows, StagedDraws
from streamrelabel.formats.write.stan_comments import Comments
from streamrelabel.layout.renaming import legal_names

_NUTS = ("lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__")
_STAN_NAMES = {arviz: stan for stan, arviz in ARVIZ_NAMES.items()}


def write_stan(path: Path, staged: StagedDraws, source: Source | None) -> list[Path]:
    """Write ``NAME_1.csv``, ``NAME_2.csv`` and so on beside `path`, and return them."""
    if len({(staged.count(chain, True), staged.count(chain, False)) for chain in staged.chains}) > 1:
        message = "the chains differ in length, so CmdStanPy will not read their files as one fit"
        warnings.warn(message, StreamWarning, stacklevel=1)
    written = []
    for number, chain in enumerate(staged.chains, start=1):
        target = numbered(path, number)
        above = source.comments(chain) if source else []
        names, later = source.stan_frame(chain) if source else ([], [])
        comments = Comments(above, later, number, staged.count(chain, True), staged.count(chain, False))
        _write_chain(target, staged, chain, comments, names if comments.kept else [])
        configuration = json.dumps(comments.configuration(target.name), indent=2)
        target.with_name(f"{target.stem}_config.json").write_text(configuration + "\n", encoding="utf-8")
        written.append(target)
    return written


def _write_chain(
    path: Path, staged: StagedDraws, chain: ChainId, comments: Comments, given: Sequence[str]
) -> None:
    sampler = [name for name in given if name.endswith("__")]
    sampler = sampler or list(dict.fromkeys([*_NUTS, *map(_sampler_name, staged.stats)]))
    variables, order = _given_columns(staged, given) or _new_columns(staged)
    places = np.concatenate([np.arange(len(sampler)), len(sampler) + order])
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"{line}\n" for line in [*comments.above, ",".join([*sampler, *variables])])
        for warmup, after in ((True, comments.between), (False, comments.below)):
            for rows in staged.read(chain, warmup):
                lines = as_lines([*_stats(rows, sampler), *rows.values.values()], places)
                file.write(without_points("\n".join([*lines, ""])))
            file.writelines(f"{line}\n" for line in after)


def _given_columns(staged: StagedDraws, given: Sequence[str]) -> tuple[list[str], Array] | None:
    """Return the input's own variable columns, and the place of each among a draw's row-major values.

    They are reused because the shapes alone do not give the order of a tuple's or complex number's parts.
    """
    names = [name for name in given if name in staged.schema or split_name(name)[0] in staged.schema]
    if not names:
        return None
    columns = Variables(dict(enumerate(names))).columns
    return names, np.argsort(np.concatenate([columns[name].ravel() for name in staged.schema]))


def _new_columns(staged: StagedDraws) -> tuple[list[str], Array]:
    """Name the columns of draws that are not Stan's: counted from 1, the first index changing fastest."""
    names: list[str] = []
    order = []
    for stem, variable in zip(legal_names(staged.schema, _mend), staged.schema.values(), strict=True):
        order.append(len(names) + np.arange(variable.size).reshape(variable.shape).ravel("F"))
        for backwards in np.ndindex(variable.shape[::-1]):
            names.append(stem + "".join(f".{index + 1}" for index in reversed(backwards)))
    return names, np.concatenate(order)


def _stats(rows: Rows, names: Sequence[str]) -> list[Array]:
    """Stan itself writes 0 in a sampler column that does not apply."""
    known = {_sampler_name(name): column for name, column in rows.stats.items()}
    known |= {"lp__": rows.logp, "divergent__": (rows.flags & DIVERGING) != 0}
    return [known.get(name, np.zeros(len(rows.logp), int)) for name in names]


def _sampler_name(name: str) -> str:
    return _STAN_NAMES.get(name, f"{_mend(name.removesuffix('__'))}__")


def _mend(name: str) -> str:
    """In a header, dots and colons mark indices, and two closing underscores a sampler's column."""
    return re.sub(r"__+\Z", "_", re.sub(r"\W", "_", name))
