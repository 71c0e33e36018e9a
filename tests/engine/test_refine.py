import itertools

import numpy as np
import pytest

from streamrelabel import InputError, StreamWarning
from streamrelabel.draws import INVALID, PROVISIONAL, Choice, Chunk
from streamrelabel.engine import refine as refining
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from tests.engine import models


def refine(chunks, source=None, **options):
    """Return the last pass's permutations and flags, and how many permutations each pass changed."""
    changes, schema = [], Schema.of(chunks[0].values, many=True)
    pairs = refining.refine(
        schema, parse_options(options)[0], source or (lambda: chunks), lambda _, n: changes.append(n)
    )
    permutation, _, flags, _ = Choice.join(choice for _, choice in pairs)
    return permutation, flags, changes


def overlapping(count=600):
    values, logp = models.mixture(count, noise=4.0)
    return Chunk(0, 0, models.shuffled(values), logp, np.zeros(count, np.uint8))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", models.VARIANTS)
def test_every_method_reaches_a_fixed_point_however_the_draws_are_split(variant):
    chunks, options = models.unruly_stream(variant), models.options_of(variant)
    permutation, flags, changes = refine(chunks, **options)
    assert changes[-1] == 0
    assert not (flags & PROVISIONAL).any()
    assert np.count_nonzero(flags & INVALID) == 12
    np.testing.assert_array_equal(refine(models.split(chunks, 50), **options)[0], permutation)


def test_under_minvar_every_draw_ends_nearest_to_the_mean_of_all():
    chunk = overlapping()
    permutation, _, changes = refine([chunk], components=["mu[k]", "sd[k]"], method="minvar")
    assert changes[1] > 0
    draws = np.stack([np.take_along_axis(chunk.values[name], permutation, 1) for name in ("mu", "sd")], 1)
    orders = list(itertools.permutations(range(3)))
    distances = [((draws[..., order] - draws.mean(axis=0)) ** 2).sum(axis=(1, 2)) for order in orders]
    assert not np.argmin(distances, axis=0).any()


def test_passes_that_do_not_settle_end_with_a_warning(monkeypatch):
    monkeypatch.setattr(refining, "MOST_PASSES", 2)
    with pytest.warns(StreamWarning, match="still changing after 2 passes"):
        refine([overlapping()], components=models.COMPONENTS, method="celeux")


@pytest.mark.parametrize(("later", "complaint"), [(150, "more draws appeared"), (50, "some draws vanished")])
def test_draws_that_change_between_passes_are_refused(later, complaint):
    chunk, lengths = overlapping(), iter([100, later])
    with pytest.raises(InputError, match=complaint):
        refine([chunk], lambda: [models.piece(chunk, 0, next(lengths))], components="mu[k]", method="minvar")
