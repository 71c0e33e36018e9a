"""What `live` returns: the sampler's finished draws, relabelled by what they themselves show."""

from collections.abc import Mapping
from typing import Any

from streamrelabel.adapters.destination import warn
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.errors import Error, InputError
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tree import source_of_tree
from streamrelabel.keywords import Names
from streamrelabel.layout.inference import Inference, contradiction, draws_wanted, infer, needs_draws
from streamrelabel.report import Report
from streamrelabel.sinks.figures import DOUBTFUL
from streamrelabel.workflows.inference import sample_chains
from streamrelabel.workflows.live.diagnosis import report_on
from streamrelabel.workflows.live.published import as_published
from streamrelabel.workflows.offline.inference_data import choose_for_tree, relabelled_copy
from streamrelabel.workflows.offline.passes import describe
from streamrelabel.workflows.offline.sorting import sort_pairs


def relabelled_result(raw: Any, publishers: Publishers, sort: Names, refine: bool) -> tuple[Any, Report]:
    """Return the relabelled tree, and the report on exactly its draws."""
    destination, early = publishers.destination, publishers.inference
    given = destination.options
    found = _likeliest_options(source_of_tree(raw), given)
    correction = early and contradiction(early, found)
    if correction:
        warn(f"{correction} The live figures rested on the earlier choice, and the result does not.")
    elif found.keywords and not early:
        destination.say(found.lines(as_flags=False)[0])
    for doubt in found.doubts:
        warn(doubt)

    layout, criteria, _, pairs = choose_for_tree(raw, found.merged(given), refine=refine)
    if early and not (destination.private or correction or refine):
        try:
            pairs = as_published(destination, publishers.run, layout, pairs)
        except (Error, TimeoutError) as error:
            destination.say(f"The result's components may be numbered otherwise than the service's: {error}")
    if sort:
        try:
            pairs = sort_pairs(layout, pairs, sort, criteria.discard)
        except InputError as error:
            warn(f"the draws are relabelled, but NOT sorted: {error}")
    report = report_on(destination.run, layout, criteria, pairs, found.doubts)
    if report["verdict"] in DOUBTFUL:
        warn(f"the verdict is {report['verdict']}: {report['reason']}")
    return _with_raw(relabelled_copy(raw, layout, pairs, describe(layout) | _inferred(found)), raw), report


def _likeliest_options(source: Source, given: Mapping[str, Any]) -> Inference:
    """Where the draws cannot decide, a guess with its doubts is of more use than an error after sampling."""
    wanted = draws_wanted(sum(variable.size for variable in source.schema.values()))
    chains = sample_chains(source.chunks(), wanted, given.get("discard", 0)) if needs_draws(given) else []
    return infer(source.schema, chains, given, naming=source.naming, label_base=source.label_base, ask=False)


def _inferred(found: Inference) -> dict[str, str | int]:
    return {"inferred_options": found.flags} if found.keywords else {}


def _with_raw(tree: Any, raw: Any) -> Any:
    if callable(tree.groups):  # an InferenceData
        tree.extend(type(tree)(raw_posterior=raw.posterior))
    else:
        tree["raw_posterior"] = raw["posterior"].to_dataset()
    return tree
