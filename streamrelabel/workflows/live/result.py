"""What `live` returns: the sampler's finished draws, relabelled by what they themselves show."""

from typing import Any

import numpy as np

from streamrelabel.adapters.destination import warn
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.asking.model import Model, remember
from streamrelabel.draws import WARMUP, Choice, Pairs
from streamrelabel.errors import Error, InputError
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tree import source_of_tree
from streamrelabel.keywords import Names
from streamrelabel.layout.inference import contradiction
from streamrelabel.report import Report
from streamrelabel.workflows.live.published import as_published
from streamrelabel.workflows.offline.agreement import Agreement
from streamrelabel.workflows.offline.inference_data import relabelled_copy, warn_if_doubtful
from streamrelabel.workflows.offline.record import Remembered
from streamrelabel.workflows.pipeline import Pipeline


def relabelled_result(
    raw: Any,
    publishers: Publishers,
    sort: Names,
    refine: bool,
    like: Source | None = None,
    model: Model | None = None,
) -> tuple[Any, Report]:
    """Return the relabelled tree, and the report on exactly its draws."""
    destination, early = publishers.destination, publishers.inference
    # Where the draws cannot decide, a guess with its doubts is of more use than an error after sampling.
    source, given = source_of_tree(raw), {**destination.options, "like": None}
    own = [group.stem for group in like.layout.components] if isinstance(like, Remembered) else sort
    pipeline = Pipeline(
        source, given, refine=refine, named=own, model=model, ask=False, judged=True, unfinished=True
    )
    found = pipeline.inference
    correction = early and contradiction(early, found)
    if correction:
        # A first guess from warm-up is often wrong, and its correction is no cause for alarm.
        (warn if publishers.is_settled else destination.say)(
            f"{correction} The live figures rested on the earlier choice, and the result does not."
        )
    elif found.keywords and not early:
        destination.say(found.lines(as_flags=False)[0])
    for note in (notes := found.notes(as_flags=False)):
        (warn if found.doubts else destination.say)(note)

    if (
        early
        and destination.address
        and not (correction or refine or found.is_guess or pipeline.check.has_overruled)
    ):
        try:
            published = as_published(destination, publishers.run, pipeline.layout, pipeline.source.chunks())
            # A run that was only watched at first may have published some draws before it saw them switch.
            pipeline.pairs = _with_missed_switches(pipeline, published) if early.is_guess else published
        except (Error, TimeoutError) as error:
            destination.say(f"The result's components may be numbered otherwise than the service's: {error}")
    try:
        pipeline.sort(sort)
    except InputError as error:
        warn(f"the draws are relabelled, but NOT sorted: {error}")
    if like:
        pairs = pipeline.pairs = list(pipeline.pairs)
        try:
            pipeline.number_like(like)
            for each in pipeline.likeness:
                destination.say(each["summary"])
        except InputError as error:
            pipeline.pairs = pairs
            warn(f"the draws are relabelled, but NOT numbered like the earlier fit: {error}")
    pipeline.finish()
    tree = _with_raw(relabelled_copy(raw, pipeline), raw)
    report = pipeline.report(destination.run)
    report["warnings"][:0] = notes
    is_whole = sum(publishers.sent.values()) == publishers.count * (publishers.length or 0)
    if publishers.interrupted and not is_whole:  # Ctrl-C after the last draw has cost nothing
        report["interrupted"] = True
    if len(report["chains"]) < publishers.count:  # after a stop, a sampler may drop whole chains
        report["announced_chains"] = publishers.count
    warn_if_doubtful(report)
    if model:
        remember(tree, model)
    return tree, report


def _with_missed_switches(pipeline: Pipeline, published: Pairs) -> Pairs:
    """Keep the published choices, but choose afresh for the draws after warm-up that they left as sampled."""
    layout, agreement, mended = pipeline.layout, Agreement(pipeline.layout), []
    both = [(chunk, old, new) for (chunk, old), (_, new) in zip(published, pipeline.pairs, strict=True)]
    for _, old, new in both:
        agreement.add(old, new)
    for chunk, old, new in both:
        was_left = (old.permutation == np.arange(layout.k)).all(axis=1) & (chunk.flags & WARMUP == 0)
        rows = np.arange(len(was_left)) + len(was_left) * was_left
        mended.append((chunk, Choice.join([old, agreement.renumber(new)]).rows(rows)))
    return mended


def _with_raw(tree: Any, raw: Any) -> Any:
    if callable(tree.groups):  # an InferenceData
        tree.extend(type(tree)(raw_posterior=raw.posterior))
    else:
        tree["raw_posterior"] = raw["posterior"].to_dataset()
    return tree
