"""The keyword options of the public functions, as type checkers, editors and `help` see them."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar, get_args

from numpy.typing import ArrayLike

Names: TypeAlias = str | Iterable[str] | None
Function = TypeVar("Function", bound=Callable[..., Any])


class ModelKeywords(TypedDict, total=False):
    """What carries a label, apart from `components`, and how to relabel. See docs/models.md."""

    labels: Names | Mapping[str, str]
    label_base: int | None
    complement: Names
    match: Names
    probabilities: str | None
    k: int | None
    method: str | None
    pivot: Mapping[str, ArrayLike] | None
    like: Any
    data: ArrayLike | None
    mixture: Mapping[str, str] | None
    per_chain: bool | None
    watch: bool | None
    padded: bool | str | None
    logits: Names
    baseline: Literal["first", "last"] | None
    signed: Names | Iterable[Iterable[str]]
    rotate: bool | None
    scaled: Names
    centred: Names
    angles: Names | Mapping[str, float]


class RunKeywords(ModelKeywords, total=False):
    """The model's options, and when to call the run converged. See docs/diagnostics.md."""

    discard: int | str | None
    max_rhat: float | None
    min_ess: float | None
    monitor: Names
    auto_stop: bool | None
    superchains: int | None


def spell_out(function: Function) -> Function:
    """List a function's ``**options: Unpack[...]`` one by one in its signature, for `help` and notebooks.

    >>> from typing import Unpack
    >>> @spell_out
    ... def fit(draws, **options: Unpack[ModelKeywords]): ...
    >>> list(inspect.signature(fit).parameters)[:3]
    ['draws', 'labels', 'label_base']
    """
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    (keywords,) = get_args(options.annotation)
    named += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in keywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    return function
