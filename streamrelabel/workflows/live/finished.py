"""`diagnose` and `plot`, on finished draws that are raw or already relabelled."""

import sys
from typing import TYPE_CHECKING, Any, Unpack

from streamrelabel.errors import import_extra
from streamrelabel.keywords import Names, RunKeywords, spell_out
from streamrelabel.options import text
from streamrelabel.printable import printable
from streamrelabel.sinks.plotting.panels import choose_panels
from streamrelabel.workflows.asked.check import model_for
from streamrelabel.workflows.live.diagnosis import Diagnosis
from streamrelabel.workflows.offline.results import source_of_draws
from streamrelabel.workflows.pipeline import Pipeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@spell_out
def diagnose(
    draws: Any,
    components: Names = None,
    *,
    model: Any = None,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    run: str = "posterior",
    **options: Unpack[RunKeywords],
) -> Diagnosis:
    """Return the report on finished draws: a mapping that displays as a table, and has `to_html`.

    A result of `live` or `relabel` is judged as it stands, by the criteria that it records wherever you give
    none. With `model`, `refine` or an option of the model, it is relabelled again from its raw draws. Other
    draws are relabelled first, as by `relabel`. The draws themselves are not changed.

    Args:
        draws: an ArviZ InferenceData or an xarray DataTree, a posterior Dataset, or arrays as for `relabel`.
        components: patterns such as ``"mu[k]"``. By default they are inferred.
        model: the draws' own, which is asked for the options and verifies the result.
        dim: the name of the components' dimension.
        sort: number the components by this variable's posterior mean.
        refine: go over the draws again until no permutation changes.
        run: the report's title.
        options: the model's other options, and the verdict's, such as `discard` and `max_rhat`.

    Returns:
        A dict with the `verdict`, its `reason`, and a row for each scalar in `variables`. Its `components()`
        gives a table with a row for each component. docs/diagnostics.md describes the other keys.

    Examples:
        >>> import numpy as np
        >>> mu = np.random.default_rng(0).normal([0, 10], 1, (2, 1000, 2))
        >>> mu[1] = mu[1, :, ::-1].copy()  # the second chain has the other labelling
        >>> report = diagnose({"mu": mu}, "mu[k]")
        >>> report["verdict"], round(report["max_rhat_raw"], 1), round(report["max_rhat"], 1)
        ('converged', 1.8, 1.0)

    References:
        R-hat and ESS are those of Vehtari et al. (2021): https://doi.org/10.1214/20-BA1221
    """
    title = text("run", run)
    pipeline = _examined(draws, {"components": components, "dim": dim, **options}, sort, refine, model)
    report = pipeline.report(title)
    report["warnings"][:0] = pipeline.lines(as_flags=False)
    attributes = getattr(getattr(draws, "posterior", draws), "attrs", {})
    library, version = (attributes.get(f"inference_library{end}") for end in ("", "_version"))
    made_by = {str(library): str(version)} if library and version else {}
    panels = choose_panels(pipeline.sample, report)
    return Diagnosis(report, panels, pipeline.layout, pipeline.criteria, made_by, pipeline.fit())


@spell_out
def plot(
    draws: Any,
    components: Names = None,
    *,
    variables: Names = None,
    model: Any = None,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    **options: Unpack[RunKeywords],
) -> "Figure":
    """Return a Matplotlib figure of the traces before and after relabelling, and the densities.

    Chains lie end to end, and each component has one colour. The axes leave out far outliers, and each
    density is scaled to its own peak. Where the observations can be classified, a last row has their
    memberships, and their `data` with each component's fitted density. It needs the `plot` extra.

    Args:
        draws: a result of `live` or `relabel`, or raw draws as `relabel` takes them.
        variables: the rows, as in ``["mu", "cov[k,0,1]", "logp"]``; by default three that carry a label.
        model: the draws' own, which is asked for the options and classifies the observations.
        components: patterns such as ``"mu[k]"``. By default they are inferred.
        dim: the name of the components' dimension.
        sort: number the components by this variable's posterior mean.
        refine: go over the draws again until no permutation changes.
        options: as for `diagnose`.

    Returns:
        The figure, which a notebook shows by itself.

    Examples:
        ```python
        sr.plot(idata, variables=["mu", "w"]).savefig("traces.png")
        ```

    References:
        Stephens (2000) sets out the problem and its decision-theoretic solution:
        https://doi.org/10.1111/1467-9868.00265
    """
    pyplot = import_extra("matplotlib.pyplot", "plot")
    from streamrelabel.sinks.plotting.paper import PyplotFigure, draw

    pipeline = _examined(draws, {"components": components, "dim": dim, **options}, sort, refine, model)
    for line in pipeline.lines(as_flags=False):
        print(printable(line), file=sys.stderr)
    report = pipeline.report("posterior")
    panels = choose_panels(pipeline.sample, report, [variables] if isinstance(variables, str) else variables)
    figure: Figure = pyplot.figure(FigureClass=PyplotFigure)
    is_wanted = variables is None or options.get("data") is not None
    draw(figure, panels, report, pipeline.fit() if is_wanted else None)
    return figure


def _examined(draws: Any, given: dict[str, Any], sort: Names, refine: bool, model: Any) -> Pipeline:
    like = given.pop("like", None)
    asked = model_for(draws, model, given, is_redone=bool(sort or refine or like is not None))
    pipeline = Pipeline(
        source_of_draws(draws, given),
        given,
        refine=refine,
        sort=sort,
        like=like,
        model=asked,
        judged=True,
        plotted=True,
    )
    pipeline.drain()
    return pipeline
