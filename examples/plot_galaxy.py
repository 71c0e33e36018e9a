"""The README's picture: four Gibbs chains on the galaxy velocities, before and after relabelling.

python examples/plot_galaxy.py docs/images/plot.png
"""

import sys

import numpy as np
import xarray as xr

import streamrelabel as sr
from streamrelabel.samplers.datasets import galaxy
from streamrelabel.samplers.univariate import UnivariateGibbs

chains = []
for seed in range(4):
    sampler = UnivariateGibbs(galaxy().x, 3, seed)
    sampler.skip(2000)
    chains.append(sampler.draw(1000, thin=100)[0])

axes = ("chain", "draw", "component")
posterior = xr.Dataset(
    {name: (axes, np.stack([each[name] for each in chains])) for name in ("mu", "var", "w")}
)
figure = sr.plot(posterior, dim="component", sort="mu", variables=["mu", "w"])
figure.savefig(sys.argv[1], dpi=200)
