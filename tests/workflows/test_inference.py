import shlex

import pytest

from streamrelabel.formats.read.files import open_draws
from streamrelabel.workflows.inference import infer_from_source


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
