"""Relabel an ArviZ InferenceData or an xarray DataTree."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar, Unpack, cast

import numpy as np

from streamrelabel.draws import WARMUP, Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.tree import source_of_tree
from streamrelabel.formats.write.netcdf import choice_variables
from streamrelabel.keywords import ModelKeywords, Names, spell_out
from streamrelabel.layout.inference import Inference
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria, as_given, parse_options
from streamrelabel.printable import printable
from streamrelabel.workflows.inference import infer_from_source
from streamrelabel.workflows.offline.passes import Pairs, choose, describe, unwatched
from streamrelabel.workflows.offline.sorting import Sorting

Data = TypeVar("Data")


class TreeChoices(NamedTuple):
    layout: Layout
    criteria: Criteria
    inference: Inference  #: what the draws added to the options given
    pairs: list[tuple[Chunk, Choice]]  #: the raw draws, and what was chosen for them


@spell_out
def relabel(
    draws: Data | None = None,
    /,
    components: Names = None,
    *,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    **options: Unpack[ModelKeywords],
) -> Data:
    """Return a copy of finished draws, with label switching undone in the posterior and its warm-up.

    The copy gains a `permutations` group. Other groups, coordinates and attributes are kept.

    Args:
        draws: an ArviZ InferenceData or an xarray DataTree, or a posterior Dataset alone.
        components: patterns such as ``"mu[k]"``. If nothing is said to carry a label they are inferred,
            printed, and recorded in the posterior's ``inferred_options`` attribute.
        dim: the name of the components' dimension, or several names for the same components.
        sort: number the components by this variable's posterior mean: ``"mu"`` rising, ``"-w"`` falling.
            Give a list for several label sets.
        refine: go over the draws again until no permutation changes.
        options: Relabeller's other options, such as `labels` and `method`.
    """
    if draws is None:  # beside draws `data` is the observations, and alone it is the draws
        draws = cast(Data, options.pop("data", None))
    if idle := as_given(parse_options(options)[1]):
        raise InputError(f"{next(iter(idle))} belongs to the verdict, and relabel gives none: leave it out")
    given = {"components": components, **options} | ({} if dim is None else {"dim": dim})
    layout, _, inference, pairs = choose_for_tree(draws, given, refine=refine, sort=sort)
    for line in inference.lines(as_flags=False):
        print(printable(line), file=sys.stderr)
    flags = {"inferred_options": inference.flags} if inference.flags else {}
    return relabelled_copy(draws, layout, pairs, describe(layout) | flags)


def choose_for_tree(
    data: Any, given: Mapping[str, object], *, refine: bool = False, sort: Names = None
) -> TreeChoices:
    """Infer the options that are not given, and choose every draw's permutation."""
    source = source_of_tree(data)
    inference = infer_from_source(source, given)
    options, criteria = parse_options(inference.merged(given))
    engine = Engine(source.schema, options)
    pairs = choose(engine, source.chunks, source.size, refine, unwatched)
    if sort:
        pairs = Sorting(engine.layout, sort, criteria.discard).apply(pairs, source.chunks)
    return TreeChoices(engine.layout, criteria, inference, list(pairs))


def relabelled_copy(
    data: Any,
    layout: Layout,
    pairs: Pairs,
    attributes: Mapping[str, str | int],
    *,
    with_permutations: bool = True,
) -> Any:
    """Apply the choices, which come chain by chain as the tree's source gives its draws."""
    stages: dict[str, list[Choice]] = {}
    for chunk, choice in pairs:
        stages.setdefault("warmup_" if chunk.flags[0] & WARMUP else "", []).append(choice)
    is_bare = not hasattr(data, "posterior")
    groups = {}
    for prefix, choices in stages.items():
        posterior = _dataset(data if is_bare else data[f"{prefix}posterior"])
        choice = Choice.join(choices)
        groups[f"{prefix}posterior"] = _permute(posterior, layout, choice).assign_attrs(attributes)
        if with_permutations:
            groups[f"{prefix}permutations"] = _permutations(posterior, layout, choice)
    if is_bare:
        return _replace_node(data.copy(), groups["posterior"]) if _is_node(data) else groups["posterior"]
    return _with_groups(data, groups)


def _is_node(data: Any) -> bool:
    return isinstance(data, import_extra("xarray", "arviz").DataTree)


def _dataset(group: Any) -> Any:
    return group.to_dataset() if _is_node(group) else group


def _permute(posterior: Any, layout: Layout, choice: Choice) -> Any:
    """Return a copy of a Dataset. The choice is of all its draws, chain after chain."""
    unmoved = set(layout.passed_through)
    by_draw = {
        name: posterior[name].transpose("chain", "draw", ...) for name in layout.schema if name not in unmoved
    }
    values = {name: each.values.reshape(len(choice.flags), *each.shape[2:]) for name, each in by_draw.items()}
    moved = {
        name: by_draw[name]
        .copy(data=array.reshape(by_draw[name].shape))
        .transpose(*posterior[name].dims)
        .variable
        for name, array in layout.apply(values, choice).items()
    }
    return posterior.copy(deep=True).assign(moved)


def _permutations(posterior: Any, layout: Layout, choice: Choice) -> Any:
    leading = {name: posterior.sizes[name] for name in ("chain", "draw")}
    variables = {
        name: (
            (*leading, *(f"{name}_dim_{axis}" for axis in range(array.ndim - 1))),
            array.reshape(*leading.values(), *array.shape[1:]),
        )
        for name, array in choice_variables(choice, layout.parts(choice)).items()
    }
    dataset = import_extra("xarray", "arviz").Dataset(variables)
    coords = {dim: np.arange(length) for dim, length in dataset.sizes.items()}
    return dataset.assign_coords(coords | {name: posterior[name].values for name in leading})


def _replace_node(node: Any, dataset: Any) -> Any:
    node.dataset = dataset
    return node


def _with_groups(data: Any, groups: Mapping[str, Any]) -> Any:
    if not _is_node(data):
        copy = data.copy()
        for name in groups.keys() & set(copy.groups()):
            delattr(copy, name)
        copy.extend(type(data)(**groups))
        return copy
    copy = data.copy(deep=True)
    for name, dataset in groups.items():
        if name in copy.children:
            _replace_node(copy[name], dataset)
        else:
            copy[name] = type(data)(dataset)
    return copy
