"""Draws of a chain that has not settled, which lie far nearer to the draw before than to the model.

A model of the draws so far would label those at random. Their own values are matched to the previous
draw's instead, until a refit has caught up. Sorted values show which draws they are, without labels.
"""

import numpy as np

from streamrelabel.components.evidence import Evidence
from streamrelabel.components.model import Model, Reading
from streamrelabel.components.noise import TINY
from streamrelabel.draws import Array

# How many times nearer, as a geometric mean over the features. A settled chain is so only if its
# autocorrelation is over 0.97, and then the previous draw is a fair guide too.
_NEARER = 4
# Independent draws are r times nearer in d dimensions with a probability of about 1 / r^d.
_BY_CHANCE = 1e-4


def is_travelling(reading: Reading, evidence: Evidence) -> Array:
    """Mark those of the draws after the first that are travelling."""
    gain, dimensions = np.zeros(evidence.draws - 1), 0.0
    for values, features in zip(evidence.own, reading.own, strict=True):
        ordered = np.sort(values, axis=1)[:, : features.ranks.median.shape[1]]
        standard = (ordered - features.ranks.median[..., None]) / np.sqrt(features.ranks.variance)[..., None]
        steps = np.diff(standard) ** 2
        moved = steps > TINY  # a repeat says nothing: it may be a whole number, or a stale value
        counts, distances = moved.sum(axis=1), (moved * standard[..., 1:] ** 2).sum(axis=1)
        logs = np.log(np.maximum(distances, counts.clip(1)) / (steps.sum(axis=1) + TINY)) / 2
        gain += (logs * counts * features.freedom[:, None]).sum(axis=0)
        dimensions += features.freedom.sum() * ordered.shape[1]
    travelling: Array = gain > max(dimensions * np.log(_NEARER), -np.log(_BY_CHANCE))
    return travelling


def about_previous(model: Model, previous: Evidence, draw: Evidence) -> Model:
    """Return the model with the labelled `previous` draw for its centres, and the step for its scales."""
    own = []
    for student, before, now in zip(model.own, previous.own, draw.own, strict=True):
        steps = np.nanmean((np.sort(now, axis=1) - np.sort(before, axis=1)) ** 2, axis=(1, 2))
        centre = np.where(np.isnan(before[..., 0].T), student.centre, before[..., 0].T)
        # The floor keeps a value that happens not to move from deciding alone.
        scale = np.sqrt(steps + student.scale.min(axis=0) ** 2 / 1e4) + 0 * centre
        own.append(student._replace(centre=centre, scale=scale, whitener=None, emphasis=student.freedom))
    return model._replace(own=own)
