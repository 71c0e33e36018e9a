"""Whole chains out of a source, for comparing with what was written."""

from collections import defaultdict

import numpy as np

from streamrelabel.draws import DIVERGING, WARMUP
from streamrelabel.formats.read.files import open_draws


def gather(chunks):
    """Return {chain: {name: array}}, with the sampler's figures as logp__, warmup__ and diverging__."""
    parts = defaultdict(list)
    for chunk in chunks:
        assert chunk.start == sum(len(each["logp__"]) for each in parts[chunk.chain])
        flags = {"warmup__": chunk.flags & WARMUP > 0, "diverging__": chunk.flags & DIVERGING > 0}
        parts[chunk.chain].append({**chunk.values, "logp__": chunk.logp, **flags})
    return {
        chain: {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}
        for chain, pieces in parts.items()
    }


def read(*paths, **options):
    return gather(open_draws(paths, **options).chunks())


def stan_text(rows, header="lp__,stepsize__,mu.1,mu.2", finished=True, **settings):
    comments = [f"#   {name} = {value}" for name, value in {"stan_version_major": 2, **settings}.items()]
    trailer = ["# ", "#  Elapsed Time: 0.1 seconds (Warm-up)"] if finished else []
    return "\n".join([*comments, header, *rows, *trailer, ""])


def assert_holds(chains, values):
    """Check that the chains of `read` are those of arrays with a leading chain axis."""
    for name, array in values.items():
        np.testing.assert_array_equal([chains[chain][name] for chain in sorted(chains)], array)
    assert {name for each in chains.values() for name in each if not name.endswith("__")} == set(values)
