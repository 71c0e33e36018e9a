"""The methods by name. A new method is one file, one line here, and its name in `options.METHODS`."""

from streamrelabel.methods.base import Method
from streamrelabel.methods.minvar import MinimumVariance

REGISTRY: dict[str, type[Method]] = {
    "minvar": MinimumVariance,
}
