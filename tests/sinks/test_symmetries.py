"""The views take a run of any symmetry."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.sinks.plotting.sample import Sample
from streamrelabel.sinks.verdicts import badge
from streamrelabel.workflows.live.trees import tree_of
from tests.layout import test_symmetry as models
from tests.streams import final_report

pytestmark = pytest.mark.slow

MODELS = {
    "two sets": (models.co_clustering, "alpha[k,0]"),
    "complement": (models.last_transition, "A[k,k]"),
    "logits": (models.logits("first", stored=False), "gamma[k,1]"),
    "logits in names": (models.logits_in_names, "b_theta{k}_Intercept"),
    "signs": (models.factors(rotate=False), "L[5,k]"),
    "rotation": (models.factors(rotate=True), "F[k,3]"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_sample_gets_the_raw_draws_back_from_a_services_blocks(service, run, name):
    model, quantity = MODELS[name]
    values, options, _ = model(np.random.default_rng(3), 3)
    with sr.Publisher(service.address, run, chains=1, **options) as publisher:
        publisher.send_many(values)
    final_report(service.address, run)
    sample = Sample(Layout(Schema.of(values, many=True), parse_options(options)[0]), 0)
    for block in sr.Subscriber(service.address, run).blocks():
        sample.add(block)
    quantities = sample.quantities
    (trace,) = sample.read([0], list(range(quantities.width - 1)), warmup=False)[0].values()
    np.testing.assert_allclose(trace.raw, quantities.rows(values, np.zeros(models.DRAWS))[:, :-1], atol=1e-9)
    assert not np.allclose(trace.raw, trace.relabelled)
    assert len(quantities.by_component[quantity]) > 1


@pytest.mark.parametrize("name", MODELS)
def test_relabelled_draws_are_judged_and_plotted_as_their_raw_draws_are(name):
    model, quantity = MODELS[name]
    values, options, _ = model(np.random.default_rng(3), 3)
    raw = tree_of({"posterior": {key: np.stack([each, each[::-1]]) for key, each in values.items()}}, {})
    relabelled = sr.relabel(raw, **options)
    afresh, recorded = sr.diagnose(raw, **options), sr.diagnose(relabelled)
    for key in ("mean", "rhat_classic_raw"):
        both = ([each[key] for each in report["variables"]] for report in (afresh, recorded))
        np.testing.assert_allclose(*(np.array(each, float) for each in both), atol=1e-9)
    assert badge(afresh).text in repr(afresh)
    figure = sr.plot(relabelled, variables=quantity)
    plt.close(figure)
    assert figure.axes[0].get_ylabel() == quantity
