import subprocess
import sys

import numpy as np
import pytest

from streamrelabel import InputError
from streamrelabel.samplers.examples import EXAMPLES

each_example = pytest.mark.parametrize("example", EXAMPLES.values(), ids=list(EXAMPLES))


def test_importing_compiles_and_simulates_nothing():
    code = """
import gc
from streamrelabel.samplers.examples import EXAMPLES
kernels = [each for each in gc.get_objects() if type(each) is type(lambda: 0) and "versions" in vars(each)]
print(bool(kernels), any(kernel.versions for kernel in kernels))
print(any("dataset" in vars(example) for example in EXAMPLES.values()))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["True", "False", "False"]


@each_example
def test_a_seed_fixes_the_chain_however_it_is_split_or_thinned(example):
    whole, whole_logp = example.chain(7, permute=True).draw(12)
    chain = example.chain(7, permute=True)
    chain.skip(4)
    assert len(chain.draw(0)[1]) == 0
    chain.draw(2)
    values, logp = chain.draw(2, thin=3)

    np.testing.assert_array_equal(logp, whole_logp[[8, 11]])
    for name in whole:
        np.testing.assert_array_equal(values[name], whole[name][[8, 11]])
    assert not np.array_equal(example.chain(8, permute=True).draw(12)[1], whole_logp)


@pytest.mark.parametrize("name", ["paper-k3", "potts"])
def test_permuting_spreads_an_observation_over_all_labels(name):
    example = EXAMPLES[name]
    chain = example.chain(0, permute=True)
    chain.skip(50)
    labels = chain.draw(150)[0]["z"][:, 0]
    assert np.bincount(labels, minlength=example.k).min() > 0.7 * 150 / example.k


@each_example
def test_only_simulated_data_change_with_their_seed(example):
    np.testing.assert_array_equal(example.resimulated(0).dataset.x, example.dataset.x)
    unchanged = np.array_equal(example.resimulated(1).dataset.x, example.dataset.x)
    assert unchanged == (example is EXAMPLES["galaxy"])


@pytest.mark.slow
def test_the_potts_chain_recovers_the_simulated_image():
    example = EXAMPLES["potts"]
    truth = example.dataset.truth
    chain = example.chain(0)
    chain.skip(example.warmup)
    values, _ = chain.draw(100)

    order = values["mu"][0, :, 0].argsort()
    assert values["z"].shape == (100, 50 * 50 * 16)
    assert values["kappa"].mean() == pytest.approx(truth["kappa"], abs=0.02)
    np.testing.assert_allclose(values["mu"].mean(axis=0)[order], truth["mu"], atol=0.025)
    np.testing.assert_allclose(values["cov"].mean(axis=0)[order], truth["cov"], atol=0.025)
    assert (values["z"] != order[truth["z"]]).mean() < 0.07


@pytest.mark.parametrize(("count", "thin", "name"), [(-1, 1, "count"), (2.5, 1, "count"), (1, 0, "thin")])
def test_a_bad_length_is_named(count, thin, name):
    with pytest.raises(InputError, match=f"{name} must be a whole number"):
        EXAMPLES["galaxy"].chain(0).draw(count, thin)
