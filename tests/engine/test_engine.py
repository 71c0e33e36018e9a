import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from streamrelabel import InputError
from streamrelabel.draws import Choice, Chunk
from tests.engine import models

AFTER_WARMING = """
import gc
from numba.core.dispatcher import Dispatcher
from streamrelabel.engine.engine import warm
from tests.engine import models

def compiled():
    return {(each, len(each.signatures)) for each in gc.get_objects() if isinstance(each, Dispatcher)}

late = set()
for variant in models.VARIANTS:
    chunks = models.unruly_stream(variant)
    for options in ({}, {"labels": None}):
        engine = models.engine_for(chunks[0].values, **models.options_of(variant) | options)
        warm(engine.layout)
        before = compiled()
        for chunk in [*models.split(chunks[:1], 1), *chunks[1:]]:
            records = engine.layout.schema.pack_many(*chunk[2:])
            engine.layout.apply_to_records(records, engine.relabel_records(chunk.chain, records))
            engine.restore(engine.state())
        late |= compiled() - before
print([str(kernel) for kernel, count in late if count])
"""


@pytest.mark.slow
def test_after_warming_no_run_waits_for_the_compiler(pytestconfig):
    command = [sys.executable, "-c", AFTER_WARMING]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True) == "[]\n"


CHOICES = """
import pickle, sys, warnings
import numpy as np
from streamrelabel.draws import Choice, Chunk
from tests.engine import models

warnings.simplefilter("error", RuntimeWarning)
runs = {variant: (models.unruly_stream(variant), models.options_of(variant)) for variant in models.VARIANTS}
random = np.random.default_rng(0)
values = {"A": random.normal(np.diag([1, 2, 3]), 0.5, (150, 3, 3))}
chunks = [Chunk(0, 0, values, np.zeros(150), np.zeros(150, np.uint8))]
runs["cells"] = chunks, {"components": "A[k,k]"}
runs["signs"] = chunks, {"components": "A[:,k]", "signed": "A"}
runs["rotations"] = chunks, {"components": "A[:,k]", "signed": "A", "rotate": True}
found = {}
for name, (chunks, options) in runs.items():
    engine = models.engine_for(chunks[0].values, **options)
    choices = [engine.relabel(chunk) for chunk in chunks]
    for _ in range(2):
        engine.begin_pass()
        choices.append(engine.relabel(chunks[0]))
    found[name] = Choice.join(choices)
pickle.dump(found, sys.stdout.buffer)
"""


@pytest.mark.slow
def test_without_the_compiler_every_method_makes_the_same_choices(pytestconfig):
    def choices(**variables):
        command, environment = [sys.executable, "-c", CHOICES], os.environ | variables
        return pickle.loads(subprocess.check_output(command, cwd=pytestconfig.rootpath, env=environment))

    compiled, interpreted = choices(NUMBA_DISABLE_JIT="0"), choices(NUMBA_DISABLE_JIT="1")
    assert compiled.keys() >= models.VARIANTS.keys()
    for name, choice in compiled.items():
        for field in ("permutation", "flags", "transform"):
            np.testing.assert_array_equal(getattr(interpreted[name], field), getattr(choice, field), name)
        np.testing.assert_allclose(interpreted[name].margin, choice.margin, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("method", ["minvar", "ecr", "stephens"])
def test_a_chunk_longer_than_a_batch_is_relabelled_like_short_ones(method):
    values, logp = models.mixture(12_000, noise=2.5)
    chunk, options = (
        Chunk(0, 0, models.shuffled(values), logp, np.zeros(12_000, np.uint8)),
        models.options_of(method),
    )
    whole, parts = (models.engine_for(values, **options) for _ in range(2))
    assert whole._inputs.batch_size < 12_000
    np.testing.assert_array_equal(
        whole.relabel_records(0, whole.layout.schema.pack_many(*chunk[2:])).permutation,
        np.concatenate([parts.relabel(each).permutation for each in models.split([chunk], 500)]),
    )


def test_records_and_permutations_that_do_not_fit_never_reach_a_kernel():
    engine = models.engine_for(models.mixture(1)[0], components="mu[k]", labels="z")
    record = bytes(engine.layout.schema.record_size)
    with pytest.raises(InputError, match="not a whole number of this run's draws"):
        engine.relabel_records(0, record[:-1])
    for rows in ([[0, 1, 3]], [[0, 1, -1]], [[0, 1, 1]], [[0, 1]], [[0, 1, 2]] * 2):
        with pytest.raises(ValueError, match="permutation"):
            engine.relearn(0, record, Choice(np.array(rows), np.zeros(1), np.zeros(1, np.uint8)))
