"""Each method gives the permutations and flags that it gave in each release.

The comparison is exact. No recorded choice is a near tie: all of them stay the same when every input
is disturbed by one part in ten million, which is far more than processors differ in their rounding.
"""

import numpy as np
import pytest

from tests.compatibility.permutations import EXTRAS, POSTERIORS, cases, load, troubled_stream
from tests.compatibility.releases import RELEASES

pytestmark = pytest.mark.slow

# A method that follows a publication never changes. One of our own may improve, and is then named here.
IMPROVED = ("robust",)


@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning", "ignore:invalid value")
@pytest.mark.parametrize("name", ["troubled", *POSTERIORS])
@pytest.mark.parametrize("method", [method for method in EXTRAS if method not in IMPROVED])
def test_a_method_chooses_as_it_did(request, method, name):
    posterior = troubled_stream() if name == "troubled" else load(request.getfixturevalue("reference"), name)
    differences = []
    recorded = {release.name: dict(np.load(release / f"permutations_{name}.npz")) for release in RELEASES}
    for case, how, extras in cases(method):
        now = how(posterior, method, extras)
        releases = [release for release in recorded if case in recorded[release]]
        assert releases
        for release in releases:
            then = recorded[release][case]
            differing = {
                "permutations": (now.permutation != then[..., :-1]).any(-1),
                "flags": now.flags != then[..., -1],
            }
            differences += [
                f"{release}, {case}: {where.sum()} {what} differ, first at {np.argwhere(where)[0]}"
                for what, where in differing.items()
                if where.any()
            ]
    assert not differences, "\n".join(differences)
