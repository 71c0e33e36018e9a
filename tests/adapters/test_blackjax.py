from types import SimpleNamespace

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.blackjax import stream
from tests.adapters.page import Ended, run_snippet, stopped_once_seen

pytestmark = pytest.mark.integration


def state_at(index):
    return SimpleNamespace(position={"mu": np.float32([index, -index])})


def test_the_snippet_streams_blackjaxs_own_draws_and_undoes_their_switching(service):
    import jax

    names = run_snippet("BlackJAX", service)
    states, infos = jax.tree.map(lambda each: each[:, 100:], (names["states"], names["infos"]))
    ended = Ended(service, "blackjax")
    assert ended.names == {"mu"}
    for chain in range(4):
        np.testing.assert_array_equal(ended.raw("mu", chain), states.position["mu"][chain])
        np.testing.assert_array_equal(ended.stat("logp", chain), states.logdensity[chain])
        np.testing.assert_array_equal(ended.stat("diverging", chain), infos.is_divergent[chain])
    assert len(ended.of_chain(3, warmup=True)) == 100
    ended.assert_switching_is_undone()


def test_a_loop_in_stretches_obeys_a_stop_and_draws_as_it_would_without_streaming(service, run):
    import blackjax
    import jax

    # The cliff makes some draws diverge.
    hmc = blackjax.hmc(lambda x: -x["mu"] @ x["mu"] / 2 - 1e6 * (x["mu"][0] > 1), 0.3, np.ones(2), 5)

    def stretches(send):
        def step(state, index):
            state, info = hmc.step(jax.random.key(index), state)
            send(state, info, index=index)
            return state, (state.position["mu"], info.is_divergent)

        scan = jax.jit(lambda state, start: jax.lax.scan(step, state, start + np.arange(50)))
        state = hmc.init({"mu": jax.numpy.zeros(2)})
        for start in range(0, 10**7, 50):
            state, drawn = scan(state, start)
            yield drawn

    kept = []
    with stopped_once_seen(service, run), stream(service.address, run, components="mu[k]") as live:
        for drawn in stretches(live.send):
            kept.append(jax.block_until_ready(drawn))
            if live.should_stop:
                break
    own = [drawn for _, drawn in zip(kept, stretches(lambda *args, **kwargs: None), strict=False)]
    np.testing.assert_equal(jax.device_get(kept), jax.device_get(own))
    mu, diverging = map(np.concatenate, zip(*own, strict=True))
    assert diverging.any()
    Ended(service, run).assert_equals({"mu": [mu]}, diverging=[diverging])


def test_draws_that_come_out_of_order_are_sent_in_order(service, run):
    with stream(service.address, run, chains=2, components="mu[k]") as live:
        for chain, index in [(1, 2), (0, 1), (1, 0), (0, 0), (0, 2), (1, 1)]:
            live.send(state_at(10 * chain + index), chain=chain, index=index)
    own = [[state_at(10 * chain + index).position["mu"] for index in range(3)] for chain in range(2)]
    Ended(service, run).assert_equals({"mu": own})


@pytest.mark.parametrize("indices", [[1, 2], [0, 2], [0, 1, 0]])
def test_an_index_that_is_missed_or_repeated_brings_a_warning(service, run, indices):
    with (
        pytest.warns(sr.StreamWarning, match="must send each index once"),
        stream(service.address, run, components="mu[k]") as live,
    ):
        for index in indices:
            live.send(state_at(index), index=index)


def test_an_exception_ends_the_run_and_a_later_draw_brings_a_warning(service, run):
    with pytest.raises(KeyboardInterrupt), stream(service.address, run, chains=2, components="mu[k]") as live:
        live.send(state_at(1), index=0)
        raise KeyboardInterrupt
    with pytest.warns(sr.StreamWarning, match="its stream has ended"):
        live.send(state_at(2), index=1)
    assert len(Ended(service, run).draws) == 1


def test_a_position_without_names_is_refused():
    with stream() as live, pytest.raises(sr.InputError, match="constrain="):
        live.send(SimpleNamespace(position=np.zeros(3)), index=0)


def test_constrain_names_the_values_of_a_flat_position(service, run):
    with stream(service.address, run, components="mu[k]", constrain=lambda x: {"mu": 2 * x}) as live:
        live.send(SimpleNamespace(position=np.array([1.0, 2.0])), index=0)
    assert Ended(service, run).raw("mu", 0).tolist() == [[2, 4]]
