"""Relabel an ArviZ InferenceData or an xarray DataTree."""

import math
import sys
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar, Unpack, cast

import numpy as np

from streamrelabel.asking.model import remember
from streamrelabel.diagnostics.warnings import about_dependent
from streamrelabel.draws import WARMUP, Array, Choice, Chunk
from streamrelabel.errors import InputError, StreamWarning, import_extra
from streamrelabel.formats.write.netcdf import choice_variables
from streamrelabel.keywords import ModelKeywords, Names, spell_out
from streamrelabel.layout.inference import Inference
from streamrelabel.layout.layout import Layout
from streamrelabel.options import as_given, parse_options
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.figures import DOUBTFUL
from streamrelabel.workflows.asked.check import model_for
from streamrelabel.workflows.offline.arrays import GivenArrays
from streamrelabel.workflows.offline.record import ATTRIBUTES, OPTIONS
from streamrelabel.workflows.offline.results import source_of_draws
from streamrelabel.workflows.pipeline import Pipeline

Data = TypeVar("Data")


@spell_out
def relabel(
    draws: Data | None = None,
    /,
    components: Names = None,
    *,
    model: Any = None,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    **options: Unpack[ModelKeywords],
) -> Data:
    """Return a copy of finished draws, with label switching undone in the posterior and its warm-up.

    The copy gains a `permutations` group. Other groups, coordinates and attributes are kept.
    A StreamWarning tells of the verdicts `check-labels` and `chains-disagree`.
    An earlier result is relabelled from its raw draws, with its recorded options wherever you give none.

    Args:
        draws: an ArviZ InferenceData or an xarray DataTree, or a posterior Dataset alone. An array of shape
            (chain, draw, ...) or (draw, ...), or a mapping of such arrays, comes back in the same form.
        components: patterns such as ``"mu[k]"``. If nothing is said to carry a label they are inferred,
            printed, and recorded in the posterior's ``inferred_options`` attribute.
        model: the draws' own, which is asked for the options and verifies the result: a PyMC model, a NumPyro
            MCMC, a CmdStanModel beside its `data`, or what `symmetries` gave. See docs/asking.md.
        dim: the name of the components' dimension, or several names for the same components.
        sort: number the components by this variable's posterior mean: ``"mu"`` rising, ``"-w"`` falling.
            Give a list for several label sets.
        refine: go over the draws again until no permutation changes.
        options: Relabeller's other options, such as `labels` and `method`. With `like`, an earlier result
            or its file, the components are numbered as that fit's are, whose K may differ.

    Returns:
        The relabelled draws, of the type that was given.

    Examples:
        >>> import numpy as np
        >>> mu = np.random.default_rng(0).normal([0, 10], 1, (2, 1000, 2))
        >>> mu[1] = mu[1, :, ::-1].copy()  # the second chain has the other labelling
        >>> relabel({"mu": mu}, "mu[k]", sort="mu")["mu"].mean(axis=1).round().astype(int).tolist()
        [[0, 10], [0, 10]]

    References:
        Stephens (2000) sets out the problem and its decision-theoretic solution:
        https://doi.org/10.1111/1467-9868.00265
    """
    if draws is None:  # beside draws `data` is the observations, and alone it is the draws
        draws = cast(Data, options.pop("data", None))
    like = options.pop("like", None)
    given = {"components": components, "dim": dim, **options}
    asked = model_for(draws, model, given, is_redone=bool(sort or refine or like is not None))
    has_share = "%" in str(options.get("discard"))
    if idle := ["discard"] if has_share else list(as_given(parse_options(Inference({}).merged(given))[1])):
        raise InputError(f"{next(iter(idle))} belongs to the verdict, and relabel gives none: leave it out")
    pipeline = Pipeline(
        source_of_draws(draws, given), given, refine=refine, sort=sort, like=like, model=asked, judged=True
    )
    for line in pipeline.lines(as_flags=False):
        print(printable(line), file=sys.stderr)
    if isinstance(arrays := pipeline.source.parts[0], GivenArrays):
        result = arrays.like_the_input(pipeline.relabelled(), pipeline.record)
    else:
        result = relabelled_copy(draws, pipeline)
    report = pipeline.report("posterior")
    stale = about_dependent(report.get("label_dependent", []), report.get("possibly_label_dependent", []))
    for note in (*pipeline.check.outcome.notes, *stale):
        print(printable(note), file=sys.stderr)
    warn_if_doubtful(report)
    if asked:
        remember(result, asked)
    return cast(Data, result)


def warn_if_doubtful(report: Report) -> None:
    if report["verdict"] in DOUBTFUL:
        warnings.warn(f"the verdict is {report['verdict']}: {report['reason']}", StreamWarning, stacklevel=4)


def relabelled_copy(data: Any, pipeline: Pipeline, *, with_permutations: bool = True) -> Any:
    """Return a copy of a tree or a Dataset with the draws of a pipeline that reads it, and their record."""
    is_bare, stages = not hasattr(data, "posterior"), dict[str, _Stage]()
    for chunk, choice in pipeline.relabelled():
        if (prefix := "warmup_" if chunk.flags[0] & WARMUP else "") not in stages:
            stages[prefix] = _Stage(
                _dataset(data if is_bare else data[f"{prefix}posterior"]), pipeline.layout
            )
        stages[prefix].add(chunk, choice)
    record = pipeline.record | pipeline.record_of_draws()
    groups = {f"{prefix}posterior": _recording(stage.posterior(), record) for prefix, stage in stages.items()}
    if is_bare:
        return _replace_node(data.copy(), groups["posterior"]) if _is_node(data) else groups["posterior"]
    for prefix, stage in stages.items():
        groups[f"{prefix}permutations"] = stage.permutations() if with_permutations else None
    return _with_groups(data, groups, record)


class _Stage:
    """The posterior or its warm-up, filled chain by chain with relabelled draws."""

    def __init__(self, dataset: Any, layout: Layout) -> None:
        self._dataset, self._layout = dataset, layout
        self._leading = {name: dataset.sizes[name] for name in ("chain", "draw")}
        count = math.prod(self._leading.values())
        self._values = {
            name: np.empty((count, *variable.shape), dataset.variables[name].dtype)
            for name, variable in layout.schema.items()
        }
        self._index, self._filled = np.empty(count, np.int64), 0
        self._choices: list[Choice] = []

    def add(self, chunk: Chunk, choice: Choice) -> None:
        rows = slice(self._filled, self._filled + len(chunk.flags))
        for name, array in self._values.items():
            array[rows] = chunk.values[name]
        self._index[rows], self._filled = chunk.start + np.arange(len(chunk.flags)), rows.stop
        self._choices.append(choice)

    def posterior(self) -> Any:
        arrays = {}
        for name in self._dataset.data_vars:
            variable = self._dataset.variables[name]
            if name in self._values:
                leading = [variable.dims.index(dim) for dim in self._leading]
                arrays[name] = np.moveaxis(self._by_chain(self._values[name]), [0, 1], leading)
            else:
                arrays[name] = variable.values.copy()
        return self._dataset.copy(deep=True, data=arrays)

    def permutations(self) -> Any:
        choice = Choice.join(self._choices)
        variables = {
            name: (
                (*self._leading, *(f"{name}_dim_{axis}" for axis in range(array.ndim - 1))),
                self._by_chain(array),
            )
            for name, array in choice_variables(choice, self._layout.parts(choice), self._index).items()
        }
        coords = {
            dim: np.arange(size)
            for dims, array in variables.values()
            for dim, size in zip(dims, array.shape, strict=True)
        }
        coords |= {name: self._dataset[name].values for name in self._leading}
        return import_extra("xarray", "arviz").Dataset(variables, coords)

    def _by_chain(self, array: Array) -> Array:
        return array.reshape(*self._leading.values(), *array.shape[1:])


def _recording(holder: Any, record: Mapping[str, str | int]) -> Any:
    """Put a record in the place of any earlier one among the attributes of a group or a tree."""
    holder.attrs = {name: value for name, value in holder.attrs.items() if name not in ATTRIBUTES} | dict(
        record
    )
    if "relabelled" in holder.attrs:  # an export has it
        holder.attrs["relabelled"] = 1
    return holder


def _is_node(data: Any) -> bool:
    return isinstance(data, import_extra("xarray", "arviz").DataTree)


def _dataset(group: Any) -> Any:
    return group.to_dataset() if _is_node(group) else group


def _replace_node(node: Any, dataset: Any) -> Any:
    node.dataset = dataset
    return node


def _with_groups(data: Any, groups: Mapping[str, Any], record: Mapping[str, str | int]) -> Any:
    """Return a tree of the same type with these groups, less those that are None, and copies of the rest."""
    if _is_node(data):
        own = {node.relative_to(data): node.to_dataset(inherit=False) for node in data.subtree}
    else:
        own = {name: data[name] for name in data.groups()}
    copies = {name: None if name in groups else group.copy(deep=True) for name, group in own.items()}
    kept = {name: group for name, group in (copies | dict(groups)).items() if group is not None}
    if _is_node(data):
        tree = type(data).from_dict(kept, name=data.name)
    else:
        tree = type(data)(attrs=dict(data.attrs), **kept)
    for holder in (tree, *(tree[name] for name in kept)):
        if OPTIONS in holder.attrs:  # an export has its record in every group
            _recording(holder, record)
    return tree
