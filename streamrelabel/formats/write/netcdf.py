"""NetCDF in ArviZ's groups: posterior, sample_stats and permutations, and their warm-up twins."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from streamrelabel.draws import DIVERGING, EXCLUDED, FLAGGED, PROVISIONAL, Array, Choice, Values
from streamrelabel.errors import StreamWarning, import_extra
from streamrelabel.formats.write.hdf5 import ShieldedFile
from streamrelabel.formats.write.staging import Rows, StagedDraws
from streamrelabel.layout.naming import Coordinate, Naming, named_axes
from streamrelabel.layout.renaming import legal_names
from streamrelabel.layout.schema import LOG_LIKELIHOOD

#: Each variable's dimensions and their coordinates, where it has any of its own.
Axes: TypeAlias = Mapping[str, list[tuple[str, list[Coordinate]]] | None]

GROUPS = ("posterior", "sample_stats", "permutations")
#: What ArviZ calls Stan's sampler columns.
ARVIZ_NAMES = {
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "energy__": "energy",
}
_LEADING = ("chain", "draw")
_NAME_BYTES = 230  # NetCDF allows 256, and a dimension's name adds to its variable's
_ILLEGAL = re.compile(r"[/\x00-\x1f\x7f]|^[^\w\x80-\U0010ffff]|\s\Z")


def write_netcdf(
    path: Path,
    staged: StagedDraws,
    attributes: Mapping[str, str | int],
    naming: Naming,
    groups: Sequence[str],
) -> None:
    """Write some of the GROUPS, each with its warm-up twin if there is any warm-up.

    Where all are written, `log_lik` gets ArviZ's group for it. Stan's whole numbers become integers.
    """
    if (
        groups == GROUPS
        and {LOG_LIKELIHOOD} < staged.schema.keys()
        and log_likelihood_stands_apart(attributes)
    ):
        groups = (*groups, "log_likelihood")
    integers = staged.whole if "lp__" in naming.get("columns", ()) else set()
    phases = (True, False) if any(staged.count(chain, True) for chain in staged.chains) else (False,)
    axes = {name: named_axes(naming, variable) for name, variable in staged.schema.items()}
    places: dict[bool, list[str]] = {warmup: [] for warmup in phases}
    with ShieldedFile(path) as target, import_extra("h5netcdf", "arviz").File(target, "w") as file:
        file.attrs.update(attributes)
        for warmup, name in itertools.product(phases, groups):
            group = file.create_group(f"warmup_{name}" if warmup else name)
            group.attrs.update(attributes)
            examples = {
                variable: each.astype(np.int64) if name == "posterior" and variable in integers else each
                for variable, each in _by_group(staged.no_rows(), groups)[name].items()
            }
            is_drawn = name in ("posterior", "log_likelihood")
            places[warmup] += _describe(group, staged, warmup, examples, axes if is_drawn else None)
    # h5netcdf looks a variable up afresh at every write, which costs many times the write itself.
    with ShieldedFile(path, "r+") as target, import_extra("h5py", "arviz").File(target, "r+") as file:
        for warmup in phases:
            _fill([file[place] for place in places[warmup]], staged, warmup, groups, target.check)
    lengths = [staged.count(chain, False) for chain in staged.chains]
    if min(lengths) < max(lengths):
        message = (
            f"the chains have {min(lengths):,} to {max(lengths):,} draws, so the shorter ones end in NaN: "
            f"for ArviZ's R-hat, take posterior.isel(draw=slice({min(lengths)}))"
        )
        warnings.warn(message, StreamWarning, stacklevel=1)


def log_likelihood_stands_apart(record: Mapping[str, object]) -> bool:
    """Whether `log_lik` can leave a result's posterior, as none of the recorded options names it."""
    return not any(re.search(rf'"-?{LOG_LIKELIHOOD}\b', str(each)) for each in record.values())


def choice_variables(choice: Choice, parts: Values, index: Array) -> dict[str, Array]:
    """Return the variables of the permutations group. `index` is each draw's place in its chain."""
    return {
        "permutation": choice.permutation,
        **parts,
        "margin": choice.margin,
        "provisional": (choice.flags & PROVISIONAL) != 0,
        "flagged": (choice.flags & FLAGGED) != 0,
        "excluded": (choice.flags & EXCLUDED) != 0,
        "index": index,
    }


def _by_group(rows: Rows, groups: Sequence[str]) -> dict[str, dict[str, Array]]:
    stats = {ARVIZ_NAMES.get(name, name.removesuffix("__")): column for name, column in rows.stats.items()}
    choices = choice_variables(Choice(rows.permutation, rows.margin, rows.flags), rows.parts, rows.position)
    apart = [LOG_LIKELIHOOD] if "log_likelihood" in groups else []
    return {
        "posterior": {name: each for name, each in rows.values.items() if name not in apart},
        "log_likelihood": {name: rows.values[name] for name in apart},
        "sample_stats": stats | {"lp": rows.logp, "diverging": (rows.flags & DIVERGING) != 0},
        "permutations": choices,
    }


def _describe(
    group: Any, staged: StagedDraws, warmup: bool, examples: Values, axes: Axes | None
) -> list[str]:
    """Create a group's dimensions and variables, and return the path of each. The model's have `axes`."""
    lengths = [staged.count(chain, warmup) for chain in staged.chains]
    _add_coordinate(group, "chain", _coordinate(staged.chains))
    _add_coordinate(group, "draw", np.arange(max(lengths)))
    # Of either stage, so that a variable has one type in the posterior and in its warm-up.
    ragged = len({(staged.count(chain, True), staged.count(chain, False)) for chain in staged.chains}) > 1
    names = _add_variables(group, examples, axes or {}, ragged, axes is None)
    return [f"{group.name}/{each}" for each in names]


def _fill(
    datasets: Sequence[Any],
    staged: StagedDraws,
    warmup: bool,
    groups: Sequence[str],
    check: Callable[[], None],
) -> None:
    megabytes = min(1 + len(datasets) // 50, 16)  # every piece takes a write for each variable
    for number, chain in enumerate(staged.chains):
        start = 0
        for rows in staged.read(chain, warmup, megabytes):
            check()
            span = slice(start, start := start + len(rows.logp))
            by_group = _by_group(rows, groups)
            columns = (column for group in groups for column in by_group[group].values())
            for dataset, column in zip(datasets, columns, strict=True):
                if column.size:
                    dataset[number, span] = np.ascontiguousarray(column, dataset.dtype)


def _add_variables(
    group: Any, examples: Mapping[str, Array], axes: Axes, ragged: bool, pad_false: bool
) -> list[str]:
    """Create a variable like each example, of shape (0, ...). `ragged` chains need a mark for "no draw"."""
    names = legal_names(examples, _mend, reserved=_LEADING)
    taken = {*names, *_LEADING}
    made: dict[str, list[Coordinate]] = {}
    for name, (given, example) in zip(names, examples.items(), strict=True):
        wanted = axes.get(given) or [("", list(range(length))) for length in example.shape[1:]]
        dims: list[str] = []
        for axis, (dim, coords) in enumerate(wanted):
            dim = _mend(dim) if dim else f"{name}_dim_{axis}"
            if dim in dims or made.get(dim) != coords:
                (dim,) = legal_names([dim], str, reserved=taken) if dim in taken else [dim]
                _add_coordinate(group, dim, _coordinate(coords))
                taken.add(dim)
                made[dim] = coords
            dims.append(dim)
        as_bool = example.dtype == bool and (pad_false or not ragged)
        dtype, fill = (np.dtype("i1"), None) if as_bool else _storage(example.dtype, ragged)
        variable = group.create_variable(name, (*_LEADING, *dims), dtype, fillvalue=fill)
        if as_bool:
            variable.attrs["dtype"] = "bool"  # xarray's convention: NetCDF has no booleans
        if name != given:
            variable.attrs["long_name"] = given.replace("\0", " ")
    return names


def _storage(dtype: np.dtype, ragged: bool) -> tuple[np.dtype, float | None]:
    """Return the type on disk, and the value that stands past the end of a shorter chain."""
    if ragged:
        # Narrow integers may use their whole range, which leaves no value free.
        dtype = dtype if dtype.kind == "f" else np.promote_types(dtype, np.int32)
    if dtype.kind == "f":
        return np.promote_types(dtype, np.float32), np.nan
    return dtype, np.iinfo(dtype).min if ragged else None


def _add_coordinate(group: Any, name: str, labels: Array) -> None:
    group.dimensions[name] = len(labels)
    dtype = import_extra("h5py", "arviz").string_dtype() if labels.dtype == object else labels.dtype
    group.create_variable(name, (name,), dtype, data=labels if len(labels) else None)


def _coordinate(labels: Sequence[Coordinate]) -> Array:
    if not any(isinstance(label, str) for label in labels):
        return np.array(labels, None if labels else np.int64)
    return np.array(legal_names(map(str, labels), lambda name: name.replace("\0", "_")), object)


def _mend(name: str) -> str:
    shortened = unicodedata.normalize("NFC", name).encode()[:_NAME_BYTES].decode(errors="ignore")
    return _ILLEGAL.sub("_", shortened) or "_"
