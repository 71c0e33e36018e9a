"""Describing a run to a client of an earlier release, which refuses options that it does not know."""

from streamrelabel.layout.layout import Layout
from streamrelabel.options import parse_options
from streamrelabel.wire.messages import Description, Refusal
from streamrelabel.wire.model import parse_schema

_OPTIONS = {
    *("components", "labels", "label_base", "complement", "match", "probabilities", "k", "method", "pivot"),
    *("data", "mixture", "per_chain", "discard", "max_rhat", "min_ess", "monitor", "auto_stop"),
}
_METHODS = {"robust", "minvar", "celeux", "kmeans", "pivot", "order", "ecr", "cron-west", "stephens"}


def for_client(run: Description, reads: int) -> Description | Refusal:
    """Refuse by name a run that the client cannot represent. `messages.READS` says what it `reads`."""
    if reads > 2:
        return run
    options = parse_options(run.options)[0]
    uses = [name for name in ("scaled", "centred", "angles") if getattr(options, name)]
    uses += ["groups in signed"] * bool(options.sign_groups) + ["padded by a count"] * bool(options.padded_by)
    uses += ["recomputed variables"] * bool(options.recomputed)
    uses += ["no components"] * (not options.declares_labels)
    if uses:
        return _refusal(run, " and ".join(uses))
    known = {name: value for name, value in run.options.items() if name not in ("watch", "like")}
    if options.method not in {*_METHODS, "membership"}:  # a client needs no method to read the draws
        known.pop("method", None)
    run = run._replace(options=known)
    return run if reads > 1 else _for_version_1(run)


def _refusal(run: Description, uses: str) -> Refusal:
    return Refusal(
        f"run {run.run!r} uses {uses}, which this client cannot read: upgrade it", request=run.request
    )


def _for_version_1(run: Description) -> Description | Refusal:
    """Such a client takes one permutation to say all that was done to a draw, so other runs are refused."""
    layout = Layout(parse_schema(run.variables), parse_options(run.options)[0])
    if not layout.is_plain:
        uses = [name for name in ("logits", "signed", "rotate") if name in run.options]
        uses += ["several label sets"] * (len(layout.sets) > 1)
        return _refusal(run, " and ".join(uses) or "complement with implied values")
    options = {name: value for name, value in run.options.items() if name in _OPTIONS}
    if options.get("method") not in _METHODS:
        options.pop("method", None)
    return run._replace(options=options)
