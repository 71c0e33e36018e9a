"""`live`: one call from a sampler to its relabelled result."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, Unpack

from streamrelabel.adapters import emcee, numpyro
from streamrelabel.adapters.destination import Destination, StreamKeywords, warn
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.asking.model import Model
from streamrelabel.errors import Error, InputError, import_extra
from streamrelabel.keywords import Names, RunKeywords, spell_out
from streamrelabel.workflows.asked.stream import before_sampling
from streamrelabel.workflows.live.cmdstan import CmdStan
from streamrelabel.workflows.live.ctrl_c import noting_ctrl_c
from streamrelabel.workflows.live.display import Display
from streamrelabel.workflows.live.in_process import InProcess
from streamrelabel.workflows.live.result import relabelled_result
from streamrelabel.workflows.live.samplers import Emcee, NumPyro, Nutpie, PyMC, Sampling
from streamrelabel.workflows.offline.earlier_fit import open_fit
from streamrelabel.workflows.offline.files import live_outline
from streamrelabel.workflows.offline.sorting import sort_names

Arguments = ParamSpec("Arguments")
MakeSampling = Callable[[Callable[..., Any], Publishers], Sampling]


@spell_out
def live(
    sample: Callable[Arguments, Any],
    address: str | None = None,
    run: str = "default",
    *,
    components: Names = None,
    model: Any = None,
    dim: Names = None,
    sort: Names = None,
    refine: bool = False,
    constrain: emcee.Constrain | None = None,
    key: str | Path | None = None,
    server_key: str | Path | None = None,
    **options: Unpack[RunKeywords],
) -> Callable[Arguments, Any]:
    """Return a sampler's function that shows live R-hat as it runs, and returns its draws relabelled.

    PyMC and nutpie give what they always do, with every group, dimension and attribute. NumPyro, emcee
    and CmdStanPy give an xarray DataTree for ArviZ, and their own object or files keep the raw draws.
    The result gains the groups `raw_posterior` and `permutations`. After Ctrl-C it holds the draws so
    far. If they cannot be relabelled, they are returned as sampled, with a StreamWarning.

    Args:
        sample: ``pm.sample``, ``nutpie.sample``, NumPyro's ``mcmc.run``, emcee's ``sampler.run_mcmc``
            or CmdStanPy's ``model.sample``, uncalled.
        address: a service; by default $STREAMRELABEL_ADDRESS. With neither, all is done in this process.
        run: the run's name on that service.
        components: patterns such as ``"mu[k]"``. Without them or `dim`, they are inferred.
        model: by default the sampler's own is asked for its symmetries, and verifies the result. False turns
            that off. For nutpie, give the PyMC model.
        dim: the name of the components' dimension, or several names for the same components.
        sort: number the components by this variable's posterior mean, falling if it begins with ``-``.
            Give a list for several label sets.
        refine: go over the finished draws again until no permutation changes.
        constrain: for emcee, turns one walker's coordinates into a map from names to values.
        key: your secret key file, for a service that asks for keys.
        server_key: that service's public key file.
        options: Publisher's other options, such as `labels`, `method` and `auto_stop`.

    Returns:
        A function that takes the sampler's own arguments.

    Examples:
        ```python
        with model:
            idata = sr.live(pm.sample, sort="mu")(1000, chains=4)
        ```

    References:
        Stephens (2000) sets out the problem and its decision-theoretic solution:
        https://doi.org/10.1111/1467-9868.00265
        R-hat and ESS are those of Vehtari et al. (2021): https://doi.org/10.1214/20-BA1221
    """
    make_sampling = _recognise(sample, constrain, bool(options.get("auto_stop")))
    like = options.pop("like", None)
    if like is not None and sort:
        raise InputError("like and sort each number the components: give only one")
    earlier = None if like is None else open_fit(like, {"components": components, **options})
    keywords: StreamKeywords = {
        "components": components,
        "dim": dim,
        "key": key,
        "server_key": server_key,
        **options,
    }
    destination = Destination.checked(address, run, keywords)
    order, given_model = sort_names(sort), Model.of(model)
    import_extra("xarray", "arviz")

    @functools.wraps(sample)
    def sampling(*args: Any, **kwargs: Any) -> Any:
        named = address or os.environ.get("STREAMRELABEL_ADDRESS") or None
        # Only a service publishes labels as it goes. The result is numbered at the end, whatever its K.
        streamed = {**destination.options, **({"like": live_outline(earlier)} if named and earlier else {})}
        display, report = Display(dataclasses.replace(destination, address=named, options=streamed)), None
        publishers = (
            Publishers(display.destination) if named else InProcess(display.destination, display.show)
        )
        try:
            sampler, asked = make_sampling(sample, publishers), given_model
            if not asked and model is not False:
                with suppress(Exception):  # a call with no model is for the sampler to refuse
                    asked = sampler.model(args, kwargs)
            publishers.from_model = before_sampling(asked, destination.options) if asked else None
            with noting_ctrl_c(publishers):
                draws = _sample(sampler, publishers, args, kwargs)
                try:
                    display.stop()
                    draws, report = relabelled_result(draws, publishers, order, refine, earlier, asked)
                except (Exception, KeyboardInterrupt) as error:
                    cause = str(error) if isinstance(error, Error) else repr(error)
                    warn(f"the draws are returned as sampled, NOT relabelled: {cause}")
                with suppress(Exception, KeyboardInterrupt):  # which must not cost the result
                    sampler.complete(draws, args, kwargs)
                return draws
        finally:
            display.finish(report)

    return sampling


def _sample(
    sampling: Sampling, publishers: Publishers, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Any:
    """Return the raw draws as a tree, or the sampler's own result if no tree can be made of it."""
    sampling.check(args, kwargs)
    if publishers.destination.options.get("auto_stop"):
        kwargs = {**sampling.all_at_once(kwargs), **kwargs}
    try:
        with publishers:
            result = sampling.run(args, kwargs)
    except (Exception, KeyboardInterrupt) as error:
        # JAX and CmdStanPy each turn a stop into an error of their own.
        if publishers.should_stop or isinstance(error, KeyboardInterrupt):
            with suppress(Exception):
                if hasattr(tree := _despite_ctrl_c(sampling.tree_so_far), "posterior"):
                    return tree
        raise
    try:
        return _despite_ctrl_c(lambda: sampling.tree(result))
    except Exception as error:
        warn(f"the sampler's result cannot be read: {error!r}")
        return result


def _despite_ctrl_c(gather: Callable[[], Any]) -> Any:
    """A first Ctrl-C that comes after the last draw has no sampling left to stop."""
    with suppress(KeyboardInterrupt):
        return gather()
    return gather()


def _recognise(sample: Any, constrain: emcee.Constrain | None, auto_stop: bool) -> MakeSampling:
    """Tell the sampler by its method's name or its arguments, so that a subclass or a partial will do."""
    name, owner = getattr(sample, "__name__", None), getattr(sample, "__self__", None)
    if name == "run_mcmc" and hasattr(owner, "nwalkers"):
        return functools.partial(Emcee, name=constrain or emcee.by_parameter_names(owner))
    if constrain:
        raise InputError("constrain is for emcee, as the other samplers name their own values: leave it out")
    if name == "run" and hasattr(owner, "num_chains"):
        if auto_stop:
            raise InputError(f"{numpyro.UNSTOPPABLE}: leave auto_stop out")
        return NumPyro
    if name == "sample" and hasattr(owner, "exe_file"):
        return CmdStan
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(sample).parameters
        if "nuts_sampler" in parameters:
            return PyMC
        if "blocking" in parameters:
            return Nutpie
    raise InputError(
        "live needs pm.sample, nutpie.sample, NumPyro's mcmc.run, emcee's sampler.run_mcmc or CmdStanPy's "
        "model.sample, uncalled, as in live(pm.sample)(1000): for finished draws use streamrelabel.relabel"
    )
