"""How `live` runs each sampler, and how it gets the sampler's draws as a tree."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import metadata
from typing import Any

import numpy as np

from streamrelabel.adapters import emcee, numpyro, nutpie, pymc
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.asking.model import Model
from streamrelabel.errors import InputError
from streamrelabel.workflows.live.ctrl_c import noting_ctrl_c_at_once
from streamrelabel.workflows.live.for_arviz import add_numpyro_observations, move_log_likelihood
from streamrelabel.workflows.live.trees import stacked, tree_of, without_padding

_NUTPIE_CHAINS = 6  # its default


class Sampling:
    """One call of a sampler."""

    def __init__(self, sample: Callable[..., Any], publishers: Publishers) -> None:
        self._sample, self._publishers = sample, publishers
        self._owner: Any = getattr(sample, "__self__", None)

    def check(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        """Raise InputError, before any sampling, for arguments that would leave no draws to relabel."""

    def model(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Model | None:
        """Return the model that this call samples, if the sampler holds one."""
        return None

    def run(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        """Return the sampler's own result, having streamed its draws if that can be done."""
        with ExitStack() as stack:
            added = None
            try:
                added = stack.enter_context(self._attached(args, kwargs))
            except Exception as error:
                self._publishers.give_up(error)
            return self._sample(*args, **{**kwargs, **(added or {})})

    def tree(self, result: Any) -> Any:
        """Return the raw draws as an InferenceData or a DataTree."""
        return result

    def complete(self, tree: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        """Give the relabelled tree what ArviZ expects and the sampler's own result lacks."""

    def all_at_once(self, kwargs: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keywords that run every chain at once, since `auto_stop` waits for all to draw."""
        return {}

    def tree_so_far(self) -> Any:
        """Return the draws of a call that a stop made raise, or None if the sampler keeps none."""
        return None

    def _attached(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> AbstractContextManager[Any]:
        """Stream the draws for the length of a block, which may be given keywords to add to the call."""
        raise NotImplementedError


class Nutpie(Sampling):
    def all_at_once(self, kwargs: Mapping[str, Any]) -> dict[str, Any]:
        return {"cores": kwargs.get("chains") or _NUTPIE_CHAINS}

    def run(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return nutpie.poll(self._publishers, self._sample, *args, **kwargs)

    def tree(self, result: Any) -> Any:
        return without_padding(result)


class PyMC(Sampling):
    def check(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        if not pymc.arguments_of(self._sample, args, kwargs).get("return_inferencedata", True):
            raise InputError("live relabels an InferenceData: leave out return_inferencedata=False")

    def model(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Model | None:
        from pymc import modelcontext

        return Model(modelcontext(pymc.arguments_of(self._sample, args, kwargs).get("model")))

    def all_at_once(self, kwargs: Mapping[str, Any]) -> dict[str, Any]:
        return {"cores": pymc.chains_and_cores(pymc.arguments_of(self._sample, (), kwargs))[0]}

    def tree(self, result: Any) -> Any:
        return without_padding(result)  # as PyMC may have run nutpie

    @contextmanager
    def _attached(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        call = pymc.arguments_of(self._sample, args, kwargs)
        if name := pymc.silent_sampler(call):
            self._publishers.destination.say(f"There is no live view or auto_stop while {name} runs.")
        with pymc.attached(self._publishers, call) as added:
            yield added


class NumPyro(Sampling):
    """MCMC keeps nothing from an interrupted run, so the draws after warm-up are also kept here."""

    def __init__(self, sample: Callable[..., Any], publishers: Publishers) -> None:
        super().__init__(sample, publishers)
        self._steps: list[list[numpyro.Step]] = [[] for _ in range(self._owner.num_chains)]

    def model(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Model | None:
        own = {
            name: each
            for name, each in kwargs.items()
            if name not in ("rng_key", "extra_fields", "init_params")
        }
        return Model(self._owner, tuple(args[1:]), own) if self._owner.sampler.model else None

    def run(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        with noting_ctrl_c_at_once(self._publishers):
            return super().run(args, kwargs)

    def tree(self, result: Any) -> Any:
        values = self._owner.get_samples(group_by_chain=True)
        values = values if isinstance(values, dict) else {self._owner.sampler.sample_field: values}
        fields = self._owner.get_extra_fields(group_by_chain=True)
        stats = {name: each for name, each in fields.items() if np.ndim(each) == 2}
        if "potential_energy" in stats:
            stats["lp"] = -stats.pop("potential_energy")
        elif (streamed := self._streamed()["sample_stats"]) and _sizes(streamed) == _sizes(values):
            stats["lp"] = streamed["lp"]
        return self._tree({"posterior": values, "sample_stats": stats})

    def complete(self, tree: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        move_log_likelihood(tree)
        keywords = {name: each for name, each in kwargs.items() if name != "rng_key"}
        with suppress(Exception):  # a kernel with no model, or a model that its draws do not determine
            add_numpyro_observations(tree, self._owner.sampler.model, args[1:], keywords)

    def tree_so_far(self) -> Any:
        return self._tree(self._streamed())

    def _attached(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> AbstractContextManager[object]:
        rest = dict(kwargs)
        key, *model_args = args or [rest.pop("rng_key")]
        if self._owner.sampler.is_ensemble_kernel:
            self._publishers.naming = numpyro.plate_naming(self._owner, model_args, rest)
            self._publishers.destination.say("There is no live view while an ensemble kernel runs.")
            return ExitStack()
        return numpyro.attached(self._publishers, self._owner, key, model_args, rest, self._keep)

    def _keep(self, chain: int, step: numpyro.Step) -> None:
        self._steps[chain].append(step)

    def _streamed(self) -> dict[str, dict[str, Any]]:
        values = [_columns([values for values, _, _ in steps]) for steps in self._steps]
        stats = [_columns([{"lp": lp, "diverging": bad} for _, lp, bad in steps]) for steps in self._steps]
        return {"posterior": stacked(values), "sample_stats": stacked(stats)}

    def _tree(self, groups: Mapping[str, Any]) -> Any:
        return tree_of(groups, made_by("numpyro"), self._publishers.naming)


class Emcee(Sampling):
    """Each walker is a chain, and the draws that `discard` leaves out become the warm-up."""

    def __init__(self, sample: Callable[..., Any], publishers: Publishers, name: emcee.Constrain) -> None:
        super().__init__(sample, publishers)
        self._name = name

    def check(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        if not kwargs.get("store", True):
            raise InputError("live relabels the draws that emcee stores: leave out store=False")

    def tree(self, result: Any) -> Any:
        sampler, discard = self._owner, self._publishers.destination.options.get("discard", 0)
        walkers = [_columns(list(map(self._name, own))) for own in sampler.get_chain().swapaxes(0, 1).copy()]
        blobs = {name: each.swapaxes(0, 1) for name, each in emcee.numeric_blobs(sampler.get_blobs()).items()}
        groups = {"posterior": blobs | stacked(walkers), "sample_stats": {"lp": sampler.get_log_prob().T}}
        stages = {"": slice(discard, None), "warmup_": slice(discard)}
        if discard >= sampler.iteration:  # a stop came first, and these draws are all there is
            stages = {"": slice(None)}
        split = {
            prefix + group: {name: array[:, draws] for name, array in arrays.items()}
            for prefix, draws in stages.items()
            for group, arrays in groups.items()
        }
        return tree_of(split, made_by("emcee"))

    def tree_so_far(self) -> Any:
        return self.tree(None) if self._owner.iteration else None

    def _attached(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> AbstractContextManager[object]:
        return emcee.attached(self._publishers, self._owner, self._name)


def made_by(package: str) -> dict[str, object]:
    """Return the attributes with which ArviZ records a sampler."""
    return {"inference_library": package, "inference_library_version": metadata.version(package)}


def _columns(draws: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {name: np.array([draw[name] for draw in draws]) for name in (draws[0] if draws else ())}


def _sizes(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(np.shape(next(iter(arrays.values())))[:2])
