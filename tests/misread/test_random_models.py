import pytest

from tests.misread.models import random_model
from tests.misread.survey import LAYOUTS, outcome

SEEDS = range(3 * len(LAYOUTS))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_model_with_decoys_is_inferred_rightly_unless_it_never_switches(seed, tmp_path):
    kind, how = outcome(seed, tmp_path)
    assert kind == "right" or (kind == "questioned" and random_model(seed).switching == "never"), how
