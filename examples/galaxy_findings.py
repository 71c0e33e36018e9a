"""The galaxy velocities, from a PyMC model to a table of components, a partition and a figure.

python examples/galaxy_findings.py docs/images/findings.png
"""

import sys

import numpy as np
import pymc as pm

import streamrelabel as sr
from streamrelabel.samplers.datasets import galaxy

with pm.Model(coords={"group": ["near", "middle", "far"]}) as model:
    w = pm.Dirichlet("w", np.ones(3), dims="group")
    mu = pm.Normal("mu", 20, 10, dims="group")
    sigma = pm.LogNormal("sigma", 0.3, 0.4, dims="group")
    pm.NormalMixture("velocity", w, mu, sigma, observed=galaxy().x)

if __name__ == "__main__":
    starts = [{"mu": np.roll([10.0, 21, 33], chain)} for chain in range(4)]
    with model:
        idata = sr.live(pm.sample, sort="mu")(1000, chains=4, initvals=starts, random_seed=1)
    print(sr.diagnose(idata).components())
    print(sr.clusters(idata))
    sr.plot(idata).savefig(sys.argv[1], dpi=150)
