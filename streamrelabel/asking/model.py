"""A user's model, opened and searched at most once, and the function `symmetries`."""

import html
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from typing import Any

from streamrelabel.asking.density import Density, Unanswered, agree, take
from streamrelabel.asking.findings import Found, search
from streamrelabel.asking.libraries import density_of, library_of, not_a_model
from streamrelabel.asking.signatures import Signatures
from streamrelabel.draws import Array, Values
from streamrelabel.errors import Error, InputError

#: The processor time for a search that comes with sampling or relabelling, and for one that is asked for.
SECONDS, PATIENT_SECONDS = 8.0, 120.0


@contextmanager
def evaluating() -> Iterator[None]:
    """Whatever a model or its library raises is a reason to do without it."""
    try:
        yield
    except Unanswered:
        raise
    except Exception as error:
        raise Unanswered(
            f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
        ) from error


class Model:
    """Its methods raise Unanswered, and raise it again without trying again."""

    def __init__(
        self, model: Any, args: tuple[Any, ...] = (), kwargs: Mapping[str, Any] | None = None
    ) -> None:
        if not library_of(model):
            raise not_a_model(model)
        self._given = model, args, kwargs or {}
        self._density: Density | Unanswered | None = None
        self._found: Found | Unanswered | None = None
        self._signatures: Signatures | None = None

    @staticmethod
    def of(model: Any, options: dict[str, Any] | None = None) -> "Model | None":
        """Take what was given as ``model=``. A tuple holds a model and its data or arguments.

        A Stan model's data may instead be the `data` of the call's `options`, and are taken out of those.
        """
        if (
            options
            and library_of(model) == "stan"
            and isinstance(options.get("data"), Mapping | str | PathLike)
        ):
            return Model(model, (options.pop("data"),))
        if model is None or isinstance(model, bool):
            return None
        if isinstance(model, Model | Symmetries):
            return model if isinstance(model, Model) else model._model
        return Model(model[0], model[1:]) if isinstance(model, tuple) and model else Model(model)

    @property
    def density(self) -> Density:
        if self._density is None:
            try:
                with evaluating():
                    self._density = density_of(*self._given)
            except Unanswered as error:
                self._density = error
        if isinstance(self._density, Unanswered):
            raise self._density
        return self._density

    def found(self, draws: Values | None = None, seconds: float | None = None) -> Found:
        """Return the symmetries. Real `draws` serve where the model cannot be evaluated far from its data."""
        if self._found is None:
            self._found = self._search(None, seconds)
        if draws and isinstance(self._found, Unanswered) and not self._found.is_final:
            self._found = self._search(draws, seconds)
        if isinstance(self._found, Unanswered):
            raise self._found
        return self._found

    def found_near(self, draws: Values) -> Found:
        """Search again at real draws, which have shown the first answer to be wrong."""
        self._found = self._search(draws, None)
        return self.found()

    def probabilities(self, draws: Values) -> Array:
        """Return a mixture's classification probabilities (draws, observations, K), in the draws' labels.

        Raises InputError if the model gives none.
        """
        try:
            with evaluating():
                points = self.density.points_of(draws)
                if not self._signatures:
                    sets = []
                    with suppress(Unanswered):  # its library may know the mixture all the same
                        sets = self.found(draws).sets
                    self._signatures = Signatures(self.density, next(iter(sets), None), take(points, [-1]))
                if not self._signatures.is_mixture:
                    raise Unanswered(
                        "its observations do not each come from one component, with fixed weights"
                    )
                return self._signatures.of(points)
        except Unanswered as error:
            raise InputError(f"the model gives no classification probabilities, as {error}") from error

    def _search(self, draws: Values | None, seconds: float | None) -> Found | Unanswered:
        try:
            with evaluating(), self.density.within(seconds or SECONDS):
                return search(self.density, draws and self.density.points_of(draws))
        except Unanswered as error:
            return error


class Symmetries(dict[str, Any]):
    """The options that a model implies. It shows them as they are typed, with what they leave unsaid."""

    def __init__(self, model: Model, found: Found) -> None:
        super().__init__(found.options() if found.holds_as_options else {})
        self._model, self._sentences = model, list(found.sentences())

    def __repr__(self) -> str:
        return "\n".join(self._sentences)

    def _repr_html_(self) -> str:
        tags = ["<p><code>{}</code></p>" if self else "<p>{}</p>", *["<p>{}</p>"] * len(self._sentences)]
        return "".join(
            tag.format(html.escape(text)) for tag, text in zip(tags, self._sentences, strict=False)
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def symmetries(model: Any, /, *args: Any, **kwargs: Any) -> Symmetries:
    """Return the options that a model's own density implies, before any sampling.

    The search is by tying and releasing the parameters, as docs/asking.md describes. Nishihara, Minka and
    Tarlow detect such symmetries from a model's graph instead (doi:10.48550/arXiv.1312.5386).

    Args:
        model: a PyMC model, a NumPyro model function or MCMC, or a CmdStanModel.
        args: a NumPyro model's arguments.
        kwargs: its keyword arguments, or a Stan model's `data`.

    Returns:
        A dict of options, which may itself be given as ``model=``. It is empty if there is no symmetry, or if
        options alone would move labels that the model tells apart. Printed, it says which.

    Examples:
        ```python
        found = sr.symmetries(stan_model, data=data)
        print(found)  # components=['w[k]', 'mu[k]', 'sigma[k]']
        result = sr.relabel(draws, model=found)
        ```
    """
    asked = Model(model, args, kwargs) if args or kwargs else Model.of(model)
    if not asked:
        raise not_a_model(model)
    try:
        return Symmetries(asked, asked.found(seconds=PATIENT_SECONDS))
    except Unanswered as error:
        raise Error(f"the model cannot be asked for its symmetries: {error}") from error


#: By a result's id: its model, and the likelihood at one point, which shows if its data have changed since.
_behind: dict[int, tuple[Model, Values, Array]] = {}


def remember(result: object, model: Model) -> None:
    """Keep the model behind a result for as long as that object lives."""
    with suppress(Unanswered), evaluating():
        point = take(model.density.typical, [0])
        entry = model, point, model.density.likelihood(point)
        weakref.finalize(result, _behind.pop, id(result), None)
        _behind[id(result)] = entry


def model_behind(result: object) -> Model | None:
    """Return the model that a result was made with in this process, if it still has the same data."""
    if entry := _behind.get(id(result)):
        model, point, likelihood = entry
        with suppress(Unanswered), evaluating():
            return model if agree(likelihood, model.density.likelihood(point)) else None
    return None
