"""What a picture of the observations shows."""

from typing import NamedTuple

from streamrelabel.draws import Array


class Fit(NamedTuple):
    memberships: Array  #: (observations, K)
    names: list[str]  #: of the components
    data: Array | None = None  #: (observations, d)
    #: Of normal components, in some draws: weights (draws, K), means (draws, K, d), covariances (..., d, d).
    normals: tuple[Array, Array, Array] | None = None
    is_series: bool = False  #: whether the observations are in order of time
