"""`clusters`: which observations belong together."""

import math
import sys
from typing import Any, Unpack

import numpy as np

from streamrelabel.asking.model import Model
from streamrelabel.clustering.estimate import LossName, check_loss
from streamrelabel.clustering.partition import BALL_LEVEL, similarity_matrix
from streamrelabel.errors import InputError, import_extra
from streamrelabel.keywords import Names, RunKeywords, spell_out
from streamrelabel.layout.patterns import FIRST
from streamrelabel.options import text
from streamrelabel.printable import printable
from streamrelabel.workflows.offline.inference_data import warn_if_doubtful
from streamrelabel.workflows.offline.observations import Observations
from streamrelabel.workflows.offline.record import Remembered, changes_the_model
from streamrelabel.workflows.offline.results import source_of_draws
from streamrelabel.workflows.pipeline import Pipeline

_MOST_COMPARED = 30_000  # observations, whose similarity matrix then takes 7 GB


@spell_out
def clusters(
    draws: Any,
    components: Names = None,
    *,
    loss: LossName = "vi",
    similarity: bool = False,
    of: str = FIRST,
    model: Any = None,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    **options: Unpack[RunKeywords],
) -> Any:
    """Return each observation's probability of each component, one partition, and how sure that is.

    The observations are classified by the draws' labels or probabilities, else by `data`, else by the model.
    The search for the partition follows Dahl, Johnson and Müller (doi:10.1080/10618600.2022.2069779), and
    the credible ball is Wade and Ghahramani's (doi:10.1214/17-BA1073).

    Args:
        draws: a result of `live` or `relabel`. Other draws are relabelled first.
        loss: the partition has the least expected variation of information (``"vi"``) or Binder's loss
            (``"binder"``), or gives each observation its likeliest component (``"modal"``).
        similarity: add the probability that each two observations are together, an n by n matrix.
        of: one variable of labels or probabilities, or a label set's letter, where there are several.
        model: as for `relabel`. A result keeps its labels, and the model then only classifies.
        components: patterns such as ``"mu[k]"``, for raw draws. By default they are inferred.
        dim: the name of the components' dimension.
        sort: number the components by this variable's posterior mean.
        refine: go over the draws again until no permutation changes.
        options: as for `diagnose`. `data` are those of a mixture or hidden Markov model of normals.

    Returns:
        An xarray Dataset, under the user's own names. It has `probability` (observation, component), and
        each observation's `cluster` with its `certainty`. `ball` (bound, observation) holds the partitions
        that bound the 95% credible ball, at `ball_distance`. The attributes give `expected_loss` and
        `ball_radius`.

    Examples:
        >>> import xarray as xr
        >>> z = xr.DataArray([[[0, 0, 1, 1], [1, 1, 0, 0]] * 20], dims=("chain", "draw", "item"))
        >>> clusters(xr.Dataset({"z": z}), labels="z", k=2)["cluster"].values.tolist()
        [0, 0, 1, 1]
    """
    check_loss(loss)
    xarray = import_extra("xarray", "arviz")
    like = options.pop("like", None)
    given = {"components": components, "dim": dim, **options}
    asked = Model.of(model, given)
    source = source_of_draws(draws, given)
    if isinstance(source, Remembered):
        source.model = asked or (None if model is False else source.model)
        changes = {n: each for n, each in given.items() if each is not None and n not in ("data", "mixture")}
        is_redone = refine or sort or like is not None or changes_the_model(changes)
        asked = source.model if is_redone else None
    pipeline = Pipeline(
        source,
        given,
        refine=refine,
        sort=sort,
        judged=True,
        like=like,
        model=asked,
        classified=True,
    )
    observations = pipeline.classify(text("of", of), thorough=True)
    observations.collector.check()
    pipeline.drain()
    for line in pipeline.lines(as_flags=False):
        print(printable(line), file=sys.stderr)
    found = _dataset(xarray, observations, loss)
    if similarity:
        allocations = observations.memberships.allocations
        if len(allocations) > _MOST_COMPARED:
            raise InputError(
                f"the similarity matrix of {len(allocations):,} observations would take "
                f"{8e-9 * len(allocations) ** 2:,.0f} GB: leave it out, or select fewer observations"
            )
        found["similarity"] = (
            ("observation", "other"),
            similarity_matrix(allocations, int(allocations.max()) + 1),
        )
        found = found.assign_coords(other=found["observation"].values)
    report = pipeline.report("posterior")
    warn_if_doubtful(report)
    return found.assign_attrs(verdict=report["verdict"])


def _dataset(xarray: Any, observations: Observations, loss: LossName) -> Any:
    memberships, (cluster, certainty, ball) = observations.memberships, observations.partition(loss)
    bounds, axes = list(ball.bounds.values()), observations.axes
    coords: dict[str, Any] = {"component": observations.components, "bound": list(ball.bounds)}
    if len(axes) == 1:
        coords["observation"] = np.array(next(iter(axes.values())))
    else:
        lengths = [len(each) for each in axes.values()]
        coords["observation"] = np.arange(math.prod(lengths))
        taken = {*coords, "probability", "cluster", "certainty", "ball", "other", "similarity"}
        for (name, names), places in zip(axes.items(), np.indices(lengths), strict=True):
            coords[f"{name}_" if name in taken else name] = "observation", np.array(names)[places.ravel()]
    variables = {
        "probability": (("observation", "component"), memberships.probability),
        "cluster": ("observation", observations.named(cluster)),
        "certainty": ("observation", certainty),
        "ball": (("bound", "observation"), observations.named(memberships.allocations[:, bounds].T)),
        "ball_distance": ("bound", ball.distances[bounds]),
    }
    attributes: dict[str, object] = {
        "loss": loss,
        "expected_loss": ball.expected_loss,
        "ball_level": BALL_LEVEL,
    }
    attributes |= {"ball_radius": ball.radius, "draws": len(ball.distances), "source": memberships.source}
    return xarray.Dataset(variables, coords, attributes)
