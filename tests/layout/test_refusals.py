"""Options that do not fit the draws: each message names the thing, the cause and the remedy."""

import re
import tracemalloc

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.schema import Schema, Variable
from streamrelabel.options import parse_options

DRAW = {
    "mu": np.zeros(3),
    "w": np.zeros(4),
    "cov": np.zeros((3, 2, 2)),
    "p": np.zeros((5, 3)),
    "z": np.zeros(5, np.int8),
    "theta": 0.5,
    **{"a1": 0.0, "a3": 0.0, "b1": 0.0, "b2": [0.0], "c1": 0.0, "c01": 0.0},
}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"components": "mu"}, "marks no component axis: write 'mu[k]'"),
        ({"components": " "}, "a pattern is blank"),
        ({"components": "mu[i]"}, "has the axis 'i': write k for the component axis"),
        ({"components": "a{k}{k}{k}"}, "over two labels in its name"),
        ({"components": "muu[k]"}, "names no variable of the draw: did you mean 'mu'?"),
        ({"components": "cov[k]"}, "does not fit cov, of shape (3, 2, 2): write components=['cov[k,:,:]']"),
        ({"components": "theta[k]"}, "a scalar has no axis to mark"),
        ({"components": "p[k,k]"}, "the k axes of 'p[k,k]' differ in length: [3, 5]"),
        ({"components": ["mu[k]", "w[k]"]}, "mu has 3 components but w has 4: check components=['w[k]']"),
        ({"components": "a{k}"}, "a2 is missing"),
        ({"components": "b{k}"}, "b2 is float64 of shape (1,) but b1 is float64 of shape ()"),
        ({"components": "c{k}"}, "c01 and c1 have the same label"),
        ({"components": "mu[k]", "labels": "Z"}, "labels names 'Z', which no draw has: did you mean 'z'?"),
        ({"components": "mu[k]", "labels": "mu"}, "mu is declared twice"),
        ({"components": "mu[k]", "match": "m"}, "which carries no label: did you mean 'mu'?"),
        ({"components": "mu[k]", "complement": "theta"}, "theta needs 2 components, but there are 3"),
        ({"components": "mu[k]", "k": 4}, "k is 4 but mu has 3 components"),
        ({"probabilities": "mu"}, "it must be (observations, K)"),
        ({"labels": "z"}, "give k, or an upper bound"),
        ({"labels": "z", "k": 200}, "labels z are int8, which cannot hold 199"),
        ({"labels": "z", "k": 10**9}, "k must be a whole number from 1 to 2,048"),
        ({"labels": "z", "k": 2, "label_base": 2}, "label_base must be a whole number from 0 to 1"),
        ({"labels": [3]}, "labels must be text"),
        ({"lables": "z"}, "there is no option 'lables': did you mean 'labels'?"),
        ({"components": "mu[k]", "method": "minvr"}, "there is no method 'minvr': did you mean 'minvar'?"),
        ({"components": "mu[k]", "per_chain": "yes"}, "per_chain must be true or false"),
        ({"components": "mu[k]", "data": [[1], [2, 3]]}, "data must be a rectangular array"),
        ({"components": "mu[k]", "min_ess": 10}, "min_ess is about convergence"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, complaint):
    with pytest.raises(sr.InputError, match=re.escape(complaint)):
        sr.Relabeller(**options).update(DRAW)


@pytest.mark.parametrize(
    ("shape", "options", "complaint"),
    [
        ((10**12,), {"components": "x[k]"}, "over the limit of a draw's size"),
        ((0, 10**12), {"components": "x[:,k]"}, "over the limit of a draw's size"),
        ((2, 10**7), {"components": "x[k,:]"}, "a draw takes 40,000,016 bytes"),
        ((2, 4 * 10**6), {"components": "x[k,:]"}, "the components have 8,000,000 values"),
        ((10**6,), {"components": "x[k]"}, "there are 1,000,000 components"),
        ((0,), {"components": "x[k]"}, "there are 0 components"),
        ((10**6,), {"labels": "x", "k": 2000}, "send the labels of a subset, or lower k"),
        ((1,) * 9, {"labels": "x", "k": 2}, "x has 9 axes"),
    ],
)
def test_hostile_sizes_are_refused_before_anything_large_is_allocated(shape, options, complaint):
    tracemalloc.start()
    try:
        with pytest.raises(sr.InputError, match=complaint):
            Engine(Schema([Variable("x", np.dtype(np.int16), shape)]), parse_options(options)[0])
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()
