import pytest

from tests.misread.lookalikes import KINDS
from tests.misread.survey import LAYOUTS, lookalike_outcome, mixture_outcome

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(3 * len(LAYOUTS)))
def test_a_model_with_decoys_is_inferred_rightly(seed, tmp_path):
    assert mixture_outcome(seed, tmp_path)[1] == "right"


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_a_lookalike_gets_its_right_options_or_a_question_that_offers_them(seed, tmp_path):
    kind, outcome, how = lookalike_outcome(seed, tmp_path)
    assert outcome == "right" or how == "asked, with the right line", kind
