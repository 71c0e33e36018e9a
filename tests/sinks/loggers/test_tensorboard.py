import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import streamrelabel as sr
from streamrelabel.errors import Error
from streamrelabel.sinks.loggers.tensorboard import EventFile
from tests.running import DEADLINE, eventually
from tests.sinks.logged import HEADLINE, finished_run, in_background
from tests.streams import COMPONENTS, final_report, received, switching


def read(folder):
    return EventAccumulator(str(folder), {"scalars": 0, "histograms": 0}).Reload()


@pytest.mark.slow
def test_tensorboards_reader_gets_the_reports_figures_and_every_draw(cli, service, run, tmp_path):
    report = finished_run(service.address, run, names=["a/b", "a_b"], discard=30)
    result = cli("log", run, "--to=tensorboard", "--logdir", tmp_path, "--address", service.address)
    (folder,) = tmp_path.iterdir()
    assert (result.returncode, result.stderr) == (0, f"Logging to {folder}\n")
    events = read(folder)
    for name in HEADLINE:
        last = events.Scalars(f"run/{name}")[-1]
        assert (last.step, last.value) == (740, np.float32(report[name]))
    for variable, tag in zip(report["variables"], ["mu[0]", "mu[1]", "mu[2]", "a_b_2", "a_b"], strict=True):
        for figure in ("mean", "sd", "rhat", "rhat_raw", "ess_bulk", "ess_tail"):
            assert events.Scalars(f"{figure}/{tag}")[-1].value == np.float32(variable[figure])
        histograms = [event.histogram_value for event in events.Histograms(f"draws/{tag}")]
        assert sum(each.num for each in histograms) == 740
        assert sum(each.sum for each in histograms) / 740 == pytest.approx(variable["mean"])
    first = events.Histograms("draws/mu[1]")[0].histogram_value
    draws = [draw.values["mu"][1] for draw in received(service.address, run) if draw.index >= 30]
    assert first.bucket == np.histogram(draws[: int(first.num)], 30)[0].tolist()


@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning", "ignore:overflow:RuntimeWarning")
def test_plots_grow_while_a_run_with_awkward_values_goes_on(service, run, tmp_path):
    values = switching(300) | {"same": np.ones(300), "nan": np.full(300, np.nan), "vast": np.zeros(300)}
    values["vast"][:3] = -1e308, 1e308, np.inf
    with in_background("log", run, "--to=tensorboard", "--address", service.address, cwd=tmp_path) as log:
        folder = tmp_path / log.stderr.readline().removeprefix("Logging to ").strip()
        with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher:
            publisher.send_many(values)
            eventually(lambda: "draws/mu[0]" in read(folder).Tags()["histograms"])
        assert log.wait(DEADLINE) == 0
        assert "RuntimeWarning" not in log.stderr.read()
    events = read(folder)
    assert events.Scalars("run/max_rhat_raw")[-1].value == np.float32(
        final_report(service.address, run)["max_rhat_raw"]
    )
    for name, count in (("same", 300), ("vast", 299)):
        assert sum(sum(each.histogram_value.bucket) for each in events.Histograms(f"draws/{name}")) == count
    assert not [tag for tag in events.Tags()["scalars"] + events.Tags()["histograms"] if "/nan" in tag]


def test_runs_with_awkward_or_equal_names_get_folders_of_their_own_inside_the_logdir(tmp_path):
    folders = {EventFile(tmp_path, name).path.parent for name in ("../a", "../a", "___a", "é" * 200)}
    assert len(folders) == 4
    assert folders == set(tmp_path.iterdir())


def test_a_folder_that_goes_away_is_retried_and_nothing_is_lost(tmp_path, monkeypatch):
    file = EventFile(tmp_path, "a")
    file.add(1, [{"tag": "x", "simple_value": 1}])
    away = file.path.parent.rename(tmp_path / "away")

    def come_back(message, *details):
        assert "will be retried" in message
        with (away / file.path.name).open("ab") as damaged:
            damaged.write(b"half a record")
        away.rename(file.path.parent)

    with monkeypatch.context() as patch:
        patch.setattr("streamrelabel.sinks.loggers.feed.warnings.warn", come_back)
        file.add(2, [{"tag": "x", "simple_value": 2}])
    assert [event.value for event in read(file.path.parent).Scalars("x")] == [1, 2]


def test_a_logdir_that_cannot_be_made_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(Error, match="choose another --logdir"):
        EventFile(tmp_path / "file" / "runs", "a")
