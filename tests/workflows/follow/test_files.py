import gzip
import os

import pytest

from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.growing import GrowingFile, Replaced
from streamrelabel.workflows.follow import files as follow_files
from streamrelabel.workflows.follow.files import FileSettings, FollowedFiles
from tests.following import STAN_HEADER, TRAILER, append, draws, rows

ROWS = rows(draws(5, seed=0))
PLAIN, RUNNING, FINISHED = "lp,a,b\n" + ROWS, STAN_HEADER + ROWS, STAN_HEADER + ROWS + TRAILER
WEEK = 7 * 86400


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now


@pytest.fixture
def clock(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(follow_files, "time", clock := Clock())
    return clock


def read(files):
    while files.read():
        for each in files.all:
            each.is_in_run |= bool(each.unsent)
    return files


def seconds_to_the_end(files, clock):
    start = clock.now
    for seconds in (0, 9, 10, 29, 30, 199, 200, WEEK):
        clock.now = start + seconds
        if files.have_ended():
            return seconds
    return None


@pytest.mark.parametrize(
    ("texts", "targets", "settings", "seconds"),
    [
        pytest.param([FINISHED], "1.csv", {}, 0, id="finished"),
        pytest.param(["# num_samples = 5\n" + RUNNING], "1.csv", {}, 0, id="all rows but no trailer"),
        pytest.param(["# num_samples = 5\n" + RUNNING.rstrip()], "1.csv", {}, 30, id="nor a last newline"),
        pytest.param([FINISHED], ".", {}, 10, id="another file may come"),
        pytest.param([FINISHED], ".", {"chains": 1}, 0, id="as many as asked for"),
        pytest.param([FINISHED], ".", {"chains": 2}, None, id="fewer than asked for"),
        pytest.param(["# num_chains = 2\n" + FINISHED] * 2, "*.csv", {}, 0, id="as many as Stan says"),
        pytest.param(["# num_chains = 2\n" + FINISHED], "*.csv", {}, None, id="fewer than Stan says"),
        pytest.param([FINISHED], "1.csv 2.csv", {}, None, id="a named file is still to come"),
        pytest.param([FINISHED, STAN_HEADER], ".", {}, None, id="warm-up"),
        pytest.param([FINISHED, ""], ".", {}, 10, id="a stray empty file"),
        pytest.param([RUNNING], "1.csv", {}, None, id="Stan on another machine"),
        pytest.param([RUNNING], "1.csv", {"idle": 200}, 200, id="idle"),
        pytest.param([PLAIN], "1.csv", {}, 30, id="plain"),
        pytest.param([], ".", {}, None, id="nothing yet"),
    ],
)
def test_when_the_chains_count_as_ended(clock, tmp_path, texts, targets, settings, seconds):
    for number, text in enumerate(texts, 1):
        (tmp_path / f"{number}.csv").write_text(text)
    files = read(FollowedFiles(FileSettings([tmp_path / each for each in targets.split()], **settings)))
    assert seconds_to_the_end(files, clock) == seconds
    assert files.may_wait_for_ever == (seconds is None)


def test_a_slow_sampler_is_given_ten_of_its_pauses(clock, tmp_path):
    (path := tmp_path / "1.csv").write_text(PLAIN)
    files = read(FollowedFiles(FileSettings([path])))
    clock.now += 20
    append(path, ROWS)
    assert seconds_to_the_end(read(files), clock) == 200


def test_a_local_stan_is_waited_for_until_it_dies(clock, tmp_path):
    (path := tmp_path / "1.csv").write_text(RUNNING)
    with path.open("a"):
        files = read(FollowedFiles(FileSettings([path])))
        assert seconds_to_the_end(files, clock) is None
    with path.open("r"):
        assert seconds_to_the_end(files, clock) == 30


@pytest.mark.parametrize(
    ("old", "new"), [(FINISHED, FINISHED), (RUNNING, STAN_HEADER)], ids=["renamed", "rerun"]
)
def test_a_file_that_takes_the_place_of_another_is_not_one_more_chain(clock, tmp_path, old, new):
    (tmp_path / "1.csv").write_text(old)
    files = read(FollowedFiles(FileSettings([tmp_path])))
    (tmp_path / "1.csv").rename(tmp_path / "2.csv").write_text(new)
    clock.now += 1
    with pytest.raises(Replaced, match=r"1\.csv"):
        files.read()


def test_a_longer_copy_renamed_over_a_file_is_the_same_chain(clock, tmp_path):
    (path := tmp_path / "1.csv").write_text(RUNNING)
    files = read(FollowedFiles(FileSettings([path])))
    (tmp_path / "copy").write_text(RUNNING + ROWS)
    (tmp_path / "copy").replace(path)
    assert [chunk.start for chunk in read(files).all[0].unsent] == [0, 5]


@pytest.mark.parametrize(("more", "holds"), [("", True), ("\n1,2,3\n", True), ("5\n", False)])
def test_a_last_row_taken_for_whole_is_disowned_if_it_gains_digits(tmp_path, more, holds):
    (path := tmp_path / "1.csv").write_text(PLAIN.rstrip())
    file = GrowingFile(path)
    assert [len(chunk.logp) for chunk in (*file.read(), *file.finish())] == [4, 1]
    append(path, more)
    assert file.mark.is_in(path) == holds


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_bytes(gzip.compress(b"a\n1\n")), "use `relabel`"),
        (os.mkfifo, "not a regular file"),
    ],
)
def test_what_cannot_be_followed_is_refused_at_once(clock, tmp_path, make, message):
    make(tmp_path / "1.csv")
    with pytest.warns(StreamWarning, match=message):
        files = read(FollowedFiles(FileSettings([tmp_path / "1.csv"])))
    assert seconds_to_the_end(files, clock) == 0
