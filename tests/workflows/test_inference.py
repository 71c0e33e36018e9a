import shlex

import numpy as np
import pytest

from streamrelabel.formats.read.files import open_draws
from streamrelabel.workflows.inference import infer_from_source


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("cmdstan_k2", "-c mu[k] -c sigma[k] --complement theta"),
        ("cmdstan_k3", "-c w[k] -c mu[k] -c sigma[k]"),
        ("jags_k3", "-c mu[k] -c sigma[k] -c w[k] --labels z --label-base 1"),
        ("pymc_k3.nc", "-c mu[k] -c w[k] -c sigma[k] -c var[k]"),
    ],
)
def test_real_sampler_output_needs_no_options(request, reference, name, flags):
    folder = request.getfixturevalue("shared") / "data" if name == "cmdstan_k2" else reference
    inference = infer_from_source(open_draws([folder / "sampler-output" / name]), {})
    assert " ".join(shlex.split(inference.flags)) == flags


@pytest.mark.parametrize("has_labels", [False, True])
def test_an_assumed_first_label_is_warned_of_only_if_labels_are_used(tmp_path, recwarn, has_labels):
    rng = np.random.default_rng(0)
    order = rng.random((300, 3)).argsort(axis=1)
    columns = {f"mu_{name}": 5 * order[:, k] + rng.normal(0, 0.1, 300) for k, name in enumerate("abc")}
    columns["count"] = rng.integers(1, 3, 300)
    if has_labels:
        columns |= {f"z{n}": order.argsort(axis=1)[:, n % 3] + 1 for n in range(12)}
    path = tmp_path / "draws.csv"
    np.savetxt(path, np.array([*columns.values()]).T, "%g", ",", header=",".join(columns), comments="")
    assert ("labels" in infer_from_source(open_draws([path]), {}).options) == has_labels
    warned = [str(each.message).rpartition("the labels in ")[2][0] for each in recwarn]
    assert warned == ["z"] * has_labels
