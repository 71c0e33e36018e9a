"""Building the method that a run's options ask for, and refusing those that it cannot serve."""

import numpy as np

from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.anchored import Anchored
from streamrelabel.methods.method import Method, method_named
from streamrelabel.methods.per_chain import PerChain
from streamrelabel.methods.signed import Signed
from streamrelabel.methods.watching import Watching
from streamrelabel.registry import METHODS, NO_METHOD


def build_method(layout: Layout) -> Method:
    options, name = layout.options, layout.method
    asked = {
        "pivot": options.pivot is not None,
        "per_chain": options.per_chain,
        "padded": options.padded,
        "signed": bool(options.signed),
        "several label sets": len(layout.sets) > 1,
    }
    for option in (each for each in asked if asked[each] and each not in method_named(name).takes):
        takers = " or ".join(each for each in METHODS if option in method_named(each).takes)
        problem = (
            f"cannot relabel {option}:"
            if " " in option
            else f"does not use the option {option}: leave it out, or"
        )
        raise InputError(f"method {name} {problem} use {takers}")
    if options.signed and options.per_chain:
        raise InputError("per_chain cannot be used with signed: leave it out")
    is_per_chain = options.per_chain and name != NO_METHOD
    method: Method = (Signed if options.signed else PerChain if is_per_chain else method_named(name))(layout)
    _check_evidence(layout, method)
    if options.like is not None:
        return Anchored(method)
    if not options.watch or name == NO_METHOD:
        return method
    if options.signed or len(layout.sets) > 1:
        raise InputError("watch looks only for the switching of one label set, without signs: leave it out")
    return Watching(method)


def unused_inputs(layout: Layout, method: Method) -> str | None:
    """Return the text of a warning, if the options give inputs that make no difference to the choices."""
    given = [
        name for name in ("data", "mixture", "probabilities") if getattr(layout.options, name) is not None
    ]
    if layout.method == NO_METHOD or not (unused := [name for name in given if name not in method.inputs]):
        return None
    remedy = "leave that out, or use a method that does, such as stephens"
    if method.classifier:
        remedy = f"it classifies by {method.classifier.inputs[0]} instead"
    moved = ". The probabilities are still relabelled" if "probabilities" in unused else ""
    return f"method {layout.method} does not use {' or '.join(unused)} to choose labels: {remedy}{moved}"


def _check_evidence(layout: Layout, method: Method) -> None:
    if method.reads_features and not layout.feature_names:
        raise InputError(
            f"method {layout.method} needs the components' own values: give components such as "
            "-c 'mu[k]', and name one of them in match if that is set; or use ecr for labels alone"
        )
    if int(np.bitwise_or.reduce(layout.signed_features)) != (1 << layout.sign_groups) - 1:
        raise InputError("no matched value shows the signs: name a signed variable with one k axis in match")
    seen = {letter for group in layout.matched if method.reads_features for letter in group.letters}
    seen |= {layout.label_sets[name] for name in layout.matched_labels if method.reads_labels}
    if len(layout.sets) > 1 and (
        unseen := layout.sets.keys() - seen - ({"k"} if layout.matched_complements else set())
    ):
        raise InputError(
            f"method {layout.method} is given nothing of the label set {min(unseen)}: "
            "add one of its variables to match, or its labels to labels"
        )
