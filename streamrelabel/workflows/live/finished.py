"""`diagnose` and `plot`, on finished draws that are raw or already relabelled."""

import json
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from streamrelabel.draws import EXCLUDED, PROVISIONAL, WARMUP, Choice, Chunk
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.tree import source_of_tree
from streamrelabel.keywords import ModelKeywords, Names, RunKeywords, spell_out
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria, parse_options, text
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.plotting.panels import choose_panels
from streamrelabel.sinks.plotting.sample import Sample
from streamrelabel.workflows.live.diagnosis import Diagnosis, report_on
from streamrelabel.workflows.offline.inference_data import choose_for_tree
from streamrelabel.workflows.offline.sorting import sort_pairs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Examined(NamedTuple):
    layout: Layout
    criteria: Criteria
    report: Report
    sample: Sample
    inferred: list[str]  #: sentences on the options that were inferred


@spell_out
def diagnose(
    draws: Any,
    components: Names = None,
    *,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    run: str = "posterior",
    **options: Unpack[RunKeywords],
) -> Diagnosis:
    """Return the report on finished draws: a mapping that displays as a table, and has `to_html`.

    Draws that `live` or `relabel` returned are judged as they stand, unless you give options of the model.
    Other draws are relabelled first, as by `relabel`. The draws themselves are not changed.

    Args:
        draws: an ArviZ InferenceData or an xarray DataTree, or a posterior Dataset alone.
        components, dim, sort, refine: as for `relabel`.
        run: the report's title.
        options: the model's other options, and the verdict's, such as `discard` and `max_rhat`.
    """
    found = _examine(draws, {"components": components, "dim": dim, **options}, sort, refine, text("run", run))
    attributes = getattr(draws, "posterior", draws).attrs
    library, version = (attributes.get(f"inference_library{end}") for end in ("", "_version"))
    made_by = {str(library): str(version)} if library and version else {}
    panels = choose_panels(found.sample, found.report)
    return Diagnosis(found.report, panels, found.layout, found.criteria, made_by)


@spell_out
def plot(
    draws: Any,
    components: Names = None,
    *,
    variables: Names = None,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    **options: Unpack[RunKeywords],
) -> "Figure":
    """Return a Matplotlib figure of the traces before and after relabelling, and the densities.

    Chains lie end to end, and each component has one colour. The axes leave out far outliers, and each
    density is scaled to its own peak. It needs the `plot` extra.

    Args:
        variables: the rows, as in ``["mu", "cov[k,0,1]", "logp"]``; by default three that carry a label.
        draws, components, dim, sort, refine, options: as for `diagnose`.
    """
    pyplot = import_extra("matplotlib.pyplot", "plot")
    from streamrelabel.sinks.plotting.paper import PyplotFigure, draw

    found = _examine(draws, {"components": components, "dim": dim, **options}, sort, refine, "posterior")
    for line in found.inferred:
        print(printable(line), file=sys.stderr)
    panels = choose_panels(
        found.sample, found.report, [variables] if isinstance(variables, str) else variables
    )
    figure: Figure = pyplot.figure(FigureClass=PyplotFigure)
    draw(figure, panels, found.report)
    return figure


def _examine(draws: Any, given: Mapping[str, Any], sort: Names, refine: bool, run: str) -> _Examined:
    given = {name: value for name, value in given.items() if value is not None}
    inferred: list[str] = []
    is_afresh = refine or given.keys() & {"components", "dim", *ModelKeywords.__annotations__}
    if not is_afresh and (recorded := _recorded(draws)):
        (layout, pairs), (_, criteria) = recorded, parse_options(given)
    else:
        layout, criteria, inference, pairs = choose_for_tree(draws, given, refine=refine)
        inferred = inference.lines(as_flags=False)
    if sort:
        pairs = sort_pairs(layout, pairs, sort, criteria.discard)
    sample = Sample(layout, criteria.discard)
    for chunk, choice in pairs:
        sample.add_raw(chunk, choice)
    return _Examined(layout, criteria, report_on(run, layout, criteria, pairs, inferred), sample, inferred)


def _recorded(tree: Any) -> tuple[Layout, list[tuple[Chunk, Choice]]] | None:
    """Return the raw draws and choices behind a relabelled tree, unless it no longer matches its record."""
    if not hasattr(tree, "permutations") or "relabelling_options" not in tree.posterior.attrs:
        return None
    source = source_of_tree(tree)
    try:
        options, _ = parse_options(json.loads(tree.posterior.attrs["relabelling_options"]))
        layout = Layout(source.schema, options)
        choices = {0: _choices(layout, tree.permutations, tree.posterior)}
        if hasattr(tree, "warmup_permutations"):
            choices[WARMUP] = _choices(layout, tree.warmup_permutations, tree.warmup_posterior)
    except (InputError, KeyError, ValueError, AttributeError):
        return None
    pairs, taken = [], dict.fromkeys(choices, 0)
    for chunk in source.chunks():  # chain by chain, as `_choices` lists them
        if (stage := int(chunk.flags[0] & WARMUP)) in choices:
            rows = slice(taken[stage], taken[stage] + len(chunk.flags))
            taken[stage] = rows.stop
            choice = choices[stage].rows(rows)
            choice = choice._replace(flags=choice.flags | chunk.flags)
            pairs.append((chunk._replace(values=layout.undo(chunk.values, choice)), choice))
    return layout, pairs


def _choices(layout: Layout, permutations: Any, posterior: Any) -> Choice:
    """Return the choices for a posterior's draws, which may be a selection of those relabelled."""
    kept = {name: posterior[name].values for name in ("chain", "draw")}

    def column(name: str) -> Any:
        array = permutations[name].sel(kept).transpose("chain", "draw", ...).values
        return array.reshape(-1, *array.shape[2:])

    permutation = column("permutation")
    if not (np.sort(permutation) == np.arange(layout.k)).all():
        raise ValueError("these are not the permutations of these draws")
    flags = (PROVISIONAL * column("provisional") | EXCLUDED * column("flagged")).astype(np.uint8)
    transform = layout.transform_of({name: column(name) for name in layout.parts(layout.identity(1))})
    return Choice(permutation, column("margin"), flags, transform)
