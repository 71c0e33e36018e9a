"""Zhu and Fan's examples, ready to sample and to relabel. Nothing is simulated until it is used."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

from streamrelabel.keywords import ModelKeywords

from . import datasets
from .datasets import Dataset
from .potts import PottsGibbs
from .sampler import Sampler, Seed
from .univariate import UnivariateGibbs

_NEED_THE_MODEL = ("cron-west", "stephens")


class _Options(ModelKeywords):
    components: list[str]


@dataclass(frozen=True)
class Example(ABC):
    """A model and its data. `warmup` (in sweeps) and `thin` suit a live demonstration.

    `forced_switching` says that the paper runs it with `permute`, as its labels never switch unaided.
    """

    title: str
    load: Callable[..., Dataset]
    k: int
    warmup: int
    thin: int
    forced_switching: bool = False

    components: ClassVar[tuple[str, ...]]
    mixture: ClassVar[dict[str, str]]

    @cached_property
    def dataset(self) -> Dataset:
        return self.load()

    def resimulated(self, seed: int) -> Self:
        """Return the example with another sample from its model. Real data stay as they are."""
        return self if self.dataset.truth is None else replace(self, load=partial(self.load, seed))

    def options(self, method: str | None = None) -> _Options:
        """Return the options of Relabeller or Publisher that run `method`, or the default method."""
        options: _Options = {"components": list(self.components), "labels": ["z"]}
        if method is not None:
            options["method"] = method
        if method in _NEED_THE_MODEL:
            options |= {"data": self.dataset.x, "mixture": dict(self.mixture)}
        if method == "data-based":
            options["data"] = self.dataset.x
        if method == "order":
            options["match"] = ["mu"]
        return options

    @abstractmethod
    def chain(self, seed: Seed, permute: bool = False) -> Sampler:
        """Start a chain from a random point. With `permute`, it shuffles its labels at every sweep."""


class UnivariateExample(Example):
    components = ("w[k]", "mu[k]", "var[k]")
    mixture: ClassVar = {"weight": "w", "mean": "mu", "variance": "var"}

    def chain(self, seed: Seed, permute: bool = False) -> Sampler:
        return UnivariateGibbs(self.dataset.x, self.k, seed, permute=permute)


class ImageExample(Example):
    components = ("mu[k,:]", "cov[k,:,:]")
    mixture: ClassVar = {"mean": "mu", "covariance": "cov"}

    def chain(self, seed: Seed, permute: bool = False) -> Sampler:
        return PottsGibbs(self.dataset.x, datasets.IMAGE_SHAPE, self.k, seed, permute=permute)


EXAMPLES: dict[str, Example] = {
    "galaxy": UnivariateExample("Galaxy velocities, K = 6", datasets.galaxy, k=6, warmup=2000, thin=10),
    "paper-k3": UnivariateExample("Three normals", datasets.three_normals, k=3, warmup=2000, thin=10),
    "paper-k5": UnivariateExample("Five normals", datasets.five_normals, k=5, warmup=2000, thin=10),
    "potts": ImageExample(
        "Potts image, K = 2", datasets.image, k=2, warmup=200, thin=2, forced_switching=True
    ),
}
