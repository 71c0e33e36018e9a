from unittest import mock

import numpy as np
import pytest

from streamrelabel.components import model
from streamrelabel.engine.engine import warm
from tests.engine.models import engine_for


@pytest.mark.parametrize("labels", [{}, {"labels": "z"}, {"labels": "z", "label_base": 1}])
def test_a_hidden_markov_model_is_warmed_with_the_search_over_cells_that_its_draws_need(labels):
    values = {"mu": np.zeros((1, 3)), "A": np.ones((1, 3, 3)), "z": np.ones((1, 9), np.int8)}
    with mock.patch.object(model, "decode", wraps=model.decode) as decode:
        warm(engine_for(values, components=["mu[k]", "A[k,k]"], **labels).layout)
    assert {call.args[-1] is None for call in decode.call_args_list} == {False}
