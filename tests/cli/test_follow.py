import re
import signal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal

from streamrelabel import Publisher
from streamrelabel.client.connection import Connection
from tests.following import STAN_HEADER, TRAILER, Follow, append, as_written, draws, rows, stored
from tests.running import DEADLINE

pytestmark = pytest.mark.slow

MU = ("-c", "mu[k]")
A, B, C = (draws(60, seed) for seed in range(3))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "output").mkdir()
    return tmp_path / "output"


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments):
        started.append(Follow(tmp_path / f"follow-{len(started)}.txt", *arguments))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.wait()
        each.process.stdin.close()


@pytest.fixture
def follow(start, service, run):
    return lambda *arguments: start(*arguments, "--address", service.address, "--run", run)


@pytest.fixture
def has(service, run):
    return lambda count: lambda: stored(service.address, run) == count


def test_cmdstan_files_appended_in_random_pieces_give_the_finished_files_draws(
    reference, folder, follow, service, run
):
    originals = sorted((reference / "sampler-output/cmdstan_k3").glob("mix_*.csv"))
    left = {folder / path.name: path.read_bytes() for path in originals}
    follower = follow(*left)
    follower.says("Following")
    rng, cuts_in_numbers, whole_rows = np.random.default_rng(0), 0, {}
    while paths := [path for path, rest in left.items() if rest]:
        path, size = paths[rng.integers(len(paths))], rng.integers(1, 16_000)
        append(path, left[path][:size])
        cuts_in_numbers += left[path][size - 1 : size + 1].isdigit()
        left[path] = left[path][size:]
        whole_rows[path] = len(re.findall(rb"(?m)^-.*\n", path.read_bytes()))
        if max(whole_rows.values()) >= 20:  # so that each cut is met, once there are draws to infer from
            follower.until(lambda: stored(service.address, run) == sum(whole_rows.values()))
    output = follower.ends()
    assert cuts_in_numbers > 20
    assert "Inferred options: -c 'w[k]' -c 'mu[k]' -c 'sigma[k]'" in output
    assert re.search(r"converged +robust, K = 3, symmetry assumed, ended", output)
    assert "R-hat 2.411 raw, 1.00" in output
    tables = [pd.read_csv(path, comment="#", dtype=str).map(float) for path in originals]
    for name in ("w", "mu", "sigma"):
        expected = {chain: each.filter(like=f"{name}.").to_numpy() for chain, each in enumerate(tables)}
        assert_equal(as_written(service.address, run, name), expected)


def test_chains_that_run_one_after_another_join_as_their_files_appear(folder, follow, has, service, run):
    follower = follow(folder / "mix*.csv", *MU, "--chains", 2)
    follower.says("Following")
    (folder / "mix-diagnostic_1.csv").write_text(STAN_HEADER + rows(C) + TRAILER)
    (folder / "mix_1.csv").write_text(STAN_HEADER + rows(A) + TRAILER)
    follower.until(has(60))
    with Connection(service.address, patience=DEADLINE) as connection:
        follower.until(lambda: connection.report(run)["chains"][0]["state"] == "closed")
        assert not connection.report(run)["ended"]
    (folder / "mix_2.csv").write_text(STAN_HEADER + rows(B) + TRAILER.rstrip())
    follower.ends()
    assert_equal(as_written(service.address, run), {0: A, 1: B})


def test_a_plain_file_ends_with_its_writer_and_needs_no_last_newline(folder, follow, has, service, run):
    lines = [
        f"{chain};{a!r};{b!r}"
        for n in range(60)
        for chain, (a, b) in (("x", A.tolist()[n]), ("y", B.tolist()[n]))
    ]
    with (folder / "draws.csv").open("w", encoding="utf-16", newline="\r\n") as file:
        file.write("\n".join(["Second try", "chain;mu[1];mu[2]", *lines]).replace(".", ","))
        file.flush()
        follower = follow(folder, *MU, "--idle", 0)
        follower.until(has(119))
    assert "have stopped growing" in follower.ends()
    assert_equal(as_written(service.address, run), {"x": A, "y": B})


def test_a_restart_sends_no_draw_twice_whichever_file_came_first(folder, follow, has, service, run):
    (late := folder / "mix_2.csv").write_text(STAN_HEADER + rows(A[:30]) + rows(A[30:])[:9])
    first = follow(folder, "--chains", 2)
    first.until(has(30))
    append(late, rows(A[30:40])[9:])
    first.until(has(40))
    first.process.kill()
    first.process.wait()
    append(late, rows(A[40:]) + TRAILER)
    (folder / "mix_1.csv").write_text(STAN_HEADER + rows(B) + TRAILER)
    (folder / "another.csv").write_text(STAN_HEADER.replace("mu", "nu") + rows(C) + TRAILER)
    for _ in range(2):  # the second time, the run has already ended
        assert "Carrying on" in follow(folder, "--chains", 2).ends()
    assert_equal(as_written(service.address, run), {0: A, 1: B})
    assert stored(service.address, f"{run}~1") == 0


def test_a_file_replaced_while_nothing_followed_it_begins_a_new_run(folder, follow, has, service, run):
    (path := folder / "mix.csv").write_text(STAN_HEADER + rows(A[:30]))
    first = follow(path, *MU)
    first.until(has(30))
    first.process.send_signal(signal.SIGINT)
    assert "Worst R-hat" in first.ends(130)
    path.write_text(STAN_HEADER + rows(B) + TRAILER)
    follow(path, *MU).ends()
    assert_equal(as_written(service.address, run), {0: B})
    assert stored(service.address, f"{run}~1") == 30


def test_truncation_and_replacement_each_begin_a_new_run(folder, follow, has, service, run):
    (path := folder / "mix.csv").write_text(STAN_HEADER + rows(A[:30]))
    with path.open("a"):
        follower = follow(path, *MU, "--idle", 0)
        follower.until(has(30))
        path.write_text(STAN_HEADER + rows(B[:10]))
        follower.until(has(10))
        with (new := folder / "new").open("w") as file:
            file.write(STAN_HEADER + rows(C))
            file.flush()
            new.replace(path)
            follower.until(has(60))
    assert "mix.csv was truncated or replaced" in follower.ends()
    runs = [as_written(service.address, name) for name in (f"{run}~1", f"{run}~2", run)]
    assert_equal(runs, [{0: A[:30]}, {0: B[:10]}, {0: C}])


def test_other_columns_and_a_bad_line_are_reported_and_the_rest_goes_on(folder, follow, service, run):
    (folder / "data.csv").write_text("y\n1.5\n2.5\n")
    (folder / "mix_1.csv").write_text(STAN_HEADER + rows(A) + TRAILER)
    (folder / "mix_2.csv").write_text(STAN_HEADER + rows(B[:30]) + "-1,oops,2\n" + rows(B[30:]))
    (folder / "other.csv").write_text(STAN_HEADER.replace("mu.2", "mu.2,mu.3") + "-1,1.5,2,3\n" + TRAILER)
    output = follow(folder, *MU, "--idle", 0).ends(1)
    assert re.search(r"data\.csv does not have the columns of .*mix_1\.csv \(mu is missing\)", output)
    assert re.search(r"other\.csv does not have the columns of .*mix_1\.csv \(mu is .*\(3,\)", output)
    assert re.search(r"Error: .*mix_2\.csv, line 33: mu\.1 is 'oops'", output)
    assert_equal(as_written(service.address, run), {0: A, 1: B[:30]})


def test_an_open_run_of_the_same_name_is_not_added_to(folder, follow, has, service, run):
    (path := folder / "mix.csv").write_text(STAN_HEADER + rows(A))
    with Publisher(service.address, run, chain=7, chains=2, components="mu[k]") as publisher:
        publisher.send_many({"mu": B[:5]})
    follower = follow(path, *MU)
    follower.until(has(60))
    with Connection(service.address, patience=DEADLINE) as connection:
        connection.stop(run)
    assert "The sampler itself has not been stopped" in follower.ends()
    assert_equal(list(as_written(service.address, run).values()), [A])
    assert stored(service.address, f"{run}~1") == 5


def test_a_restart_of_the_service_loses_nothing(folder, start, own_service):
    service = own_service().start()
    (path := folder / "mix.csv").write_text(STAN_HEADER + rows(A[:30]))
    follower = start(path, *MU, "--address", service.address)
    follower.says("mix: ")
    service.kill()
    append(path, rows(A[30:]) + TRAILER)
    service.start()
    follower.ends()
    assert_equal(as_written(service.address, "mix"), {0: A})


def test_with_no_service_a_private_one_runs_and_a_signal_still_writes_the_output(folder, start):
    (path := folder / "mix.csv").write_text(STAN_HEADER + rows(A))
    follower = start(folder, *MU, "--out", folder / "out.csv")
    follower.says("60 draws")
    follower.process.terminate()
    assert "a private one is at" in follower.ends(130)
    written = pd.read_csv(path.with_name("out.csv"), dtype=str)
    in_order = np.sort(A, axis=1)[:, :: 1 if A[0, 0] < 0 else -1]
    assert_equal(written[["mu[0]", "mu[1]"]].map(float).to_numpy(), in_order)


ALIKE = "w.1,w.2,m.1.1,m.1.2,m.2.1,m.2.2\n" + "".join(
    ",".join(map(str, [w, 1 - w, *m])) + "\n" for w, *m in np.random.default_rng(0).random((500, 5))
)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (STAN_HEADER + rows(A), ["-c", "muu[k]"], "did you mean 'mu'"),
        (STAN_HEADER + rows(A), [*MU, "--monitor", "muu"], "did you mean 'mu'"),
        (ALIKE, [], "\n  -c 'w[k]' -c 'm[k,:]'\n  -c 'w[k]' -c 'm[:,k]'"),
    ],
    ids=["misspelt", "refused by the service", "ambiguous"],
)
def test_options_that_do_not_settle_the_run_end_it_at_once(folder, follow, text, flags, message):
    (folder / "mix.csv").write_text(text)
    assert message in follow(folder / "mix.csv", *flags).ends(1)


def test_the_end_of_stdin_ends_the_chains_and_the_names_travel_with_the_run(
    folder, follow, has, service, run
):
    append(folder / "mix.csv", "lp,mu.1,mu.2\n" + rows(A))
    page = folder.parent / "report.html"
    following = follow(folder / "mix.csv", *MU, "--idle=0", "--until-stdin-closes", "--report", page)
    following.until(has(60))
    append(folder / "mix.csv", rows(B))
    following.process.stdin.close()
    assert "stopped growing" not in following.ends()
    assert_equal(as_written(service.address, run), {0: np.vstack([A, B])})
    assert run in page.read_text()
    with Connection(service.address, patience=DEADLINE) as connection:
        assert "mu.1" in str(connection.describe(run).naming)


def test_inference_waits_for_a_chain_that_shows_the_switching(folder, follow):
    def table(swap):
        a, b = np.random.default_rng(swap).normal([[-5, 5], [1, 2]], 0.1, (60, 2, 2)).swapaxes(0, 1)
        return pd.DataFrame(np.hstack([a[:, ::-1] if swap else a, b[:, :1]]), columns=["a[1]", "a[2]", "b"])

    table(0).to_csv(folder / "1.csv", index=False)
    following = follow(folder, "--until-stdin-closes")
    following.says("waiting for more")
    table(1).to_csv(folder / "2.csv", index=False)
    following.says("Inferred options: -c 'a[k]'")
    following.process.stdin.close()
    following.ends()


def test_signs_are_inferred_and_written_out(folder, follow):
    loadings = np.random.default_rng(0).normal([[1, 0], [1, 0], [0, 2], [0, 2]], 0.05, (2, 60, 4, 2))
    columns = [f"L[{row},{column}]" for row in range(1, 5) for column in (1, 2)]
    for chain, raw in enumerate([loadings[0], loadings[1, ..., ::-1] * [1, -1]]):
        pd.DataFrame(raw.reshape(60, 8), columns=columns).to_csv(folder / f"{chain}.csv", index=False)
    out = folder.parent / "out.csv"
    assert "--signed L" in follow(folder, "--idle=0", "--out", out).ends()
    written = pd.read_csv(out)
    assert written.filter(regex=r"^L").std().max() < 0.1
    assert set(written.filter(like="sign").to_numpy().ravel()) == {-1, 1}


def test_later_draws_that_contradict_an_inferred_choice_are_reported(folder, follow):
    def write(chain):
        mu, beta = np.random.default_rng(chain).normal([[-5, 5], [1, 2]], 0.1, (300, 2, 2)).swapaxes(0, 1)
        table = np.hstack([mu[:, ::-1] if chain else mu, beta])
        frame = pd.DataFrame(table, columns=["mu[1]", "mu[2]", "beta[1]", "beta[2]"])
        frame.to_csv(folder / f"{chain}.csv", index=False)

    write(0)
    following = follow(folder, "--chains=2", "--until-stdin-closes")
    following.says("-c 'mu[k]' -c 'beta[k]'\nThese draws show no label switching")
    write(1)
    following.process.stdin.close()
    summary = " ".join(following.ends().split())
    assert "check-labels" in summary
    assert "leave out -c 'beta[k]'" in summary
