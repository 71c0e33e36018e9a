"""Inference of what carries the component label, from names, shapes and the switching in the draws."""

from streamrelabel.layout.inference.checking import contradictions
from streamrelabel.layout.inference.options import (
    Inference,
    Undecided,
    contradiction,
    infer,
    needs_draws,
)
from streamrelabel.layout.inference.sticks import stick_fractions
from streamrelabel.layout.inference.switching import draws_wanted
from streamrelabel.layout.inference.text import as_flags

__all__ = [
    "Inference",
    "Undecided",
    "as_flags",
    "contradiction",
    "contradictions",
    "draws_wanted",
    "infer",
    "needs_draws",
    "stick_fractions",
]
