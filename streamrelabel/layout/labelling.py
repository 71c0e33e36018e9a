"""The part of a choice that a sampler switches: the order of each label set, and the signs."""

import math

import numpy as np

from streamrelabel.draws import SIGN, Array, Choice
from streamrelabel.layout.symmetry import Symmetry


def labelling(symmetry: Symmetry, choice: Choice) -> Array:
    """Return a row of integers for each draw. A switch is a row that differs from the one before."""
    if choice.transform is None:
        return choice.permutation
    columns = list(symmetry.permutations(choice).values())
    if (signs := symmetry.parts(choice).get(SIGN)) is not None:
        columns.append(signs.reshape(len(signs), math.prod(signs.shape[1:])))
    return np.hstack(columns)
