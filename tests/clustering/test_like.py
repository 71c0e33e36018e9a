import json
import pickle

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.files import relabel_files
from tests.clustering.fits import AXES, mixture, observations, write_csv
from tests.streams import final_report

PATTERNS = ["w[k]", "mu[k]", "sigma[k]"]
Y, _ = observations([-8, 0, 8, 14], [30, 30, 30, 15])


def means(result):
    return result["posterior"]["mu"].mean(AXES).round().values.tolist()


def likeness(result):
    (only,) = json.loads(result["posterior"].attrs["relabelling_like"])
    return only


@pytest.fixture(scope="module")
def earlier():
    """Its components are at 10, -8 and 0, in that order."""
    return sr.relabel(mixture([-8, 0, 10], [2, 2, 3], Y, start=[2, 0, 1]), PATTERNS, labels="z")


@pytest.mark.slow
@pytest.mark.parametrize(("y", "by"), [(Y, "memberships"), (None, "parameters"), (Y[::2], "parameters")])
def test_a_component_that_splits_off_gets_the_next_number(earlier, y, by, capsys):
    later = mixture([-8, 0, 8, 14], [2, 2, 2, 1], y, seed=1, start=[3, 1, 0, 2])
    result = sr.relabel(later, PATTERNS, labels=None if y is None else "z", like=earlier)
    assert means(result) == [8, -8, 0, 14]
    found = likeness(result)
    assert (found["by"], found["was"], found["split"], found["merged"]) == (
        by,
        ["0", "1", "2", None],
        {"0": ["0", "3"]},
        {},
    )
    assert "The earlier 0 split into 0 and 3." in capsys.readouterr().err


def test_with_fewer_components_it_says_which_merged(earlier):
    result = sr.relabel(
        mixture([-4, 10], [4, 3], Y, seed=2, start=[0, 1]), PATTERNS, labels="z", like=earlier
    )
    assert means(result) == [10, -4]
    assert likeness(result)["merged"] == {"1": ["1", "2"]}


def test_memberships_of_other_observations_are_not_trusted(earlier):
    shuffled = np.random.default_rng(0).permutation(Y)
    later = mixture([-7, 1, 11], y=shuffled, seed=3)
    result = sr.relabel(later, PATTERNS, labels="z", like=earlier)
    assert (means(result), likeness(result)["by"]) == ([11, -7, 1], "parameters")


def test_observations_are_found_by_their_names():
    def labels_alone(order, seed):
        draws = mixture([-8, 0, 10], y=Y[order], seed=seed)["posterior"].to_dataset()[["z"]]
        return draws.assign_coords(item=[f"star {n}" for n in order])

    first = sr.relabel(labels_alone(np.arange(80), 0), labels="z", k=3)
    second = sr.relabel(
        labels_alone(np.random.default_rng(0).permutation(105), 5), labels="z", k=3, like=first
    )
    one, other = (each["z"].sel(item=first["item"]).median(AXES) for each in (first, second))
    np.testing.assert_array_equal(one, other)


def test_factors_get_the_earlier_signs_too():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(8, 3))

    def fit(own):
        return xr.Dataset({"L": ((*AXES, "item", "factor"), rng.normal(own, 0.05, (2, 100, 8, 3)))})

    options = {"components": "L[:,k]", "signed": "L"}
    first = sr.relabel(fit(loadings), **options)
    second = sr.relabel(fit(loadings[:, [2, 0, 1]] * [-1, 1, -1]), like=first, **options)
    np.testing.assert_allclose(second["L"].mean(AXES), loadings, atol=0.03)


def test_files_of_proportions_with_different_k_share_their_numbers(tmp_path):
    rng = np.random.default_rng(0)
    four = rng.dirichlet(np.ones(4), 25)
    three = four[:, :3] + four[:, 3:] * [1, 0, 0]
    for name, q in (("k3", three), ("k4", four[:, [3, 2, 1, 0]])):
        table = np.abs(rng.normal(q, 0.005, (30, *q.shape))).reshape(30, -1)
        header = ",".join(f'"q[{row + 1},{column + 1}]"' for row, column in np.ndindex(q.shape))
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header=header, comments="")
    k3, k4, lines = tmp_path / "k3.csv", tmp_path / "k4.csv", []
    output = Output(tmp_path / "out.csv", keep_names=True)
    relabel_files([k4], {"components": "q[:,k]", "like": k3}, output, on_inferred=lines.append)
    found = np.loadtxt(output.path, delimiter=",", skiprows=1).mean(axis=0).reshape(25, 4)
    np.testing.assert_allclose(found[:, 1:3], three[:, 1:], atol=0.01)
    assert "The earlier 1 split into 1 and 4." in lines[-1]
    with pytest.raises(sr.InputError, match="--like"):
        relabel_files([k3, k4], {"components": "q[:,k]"})


def test_like_refuses_what_it_cannot_do(earlier):
    with pytest.raises(sr.InputError, match="only one"):
        sr.relabel(mixture([0, 5]), PATTERNS, like=earlier, sort="mu")
    other = mixture([0, 5])["posterior"].to_dataset()[["mu"]].rename(mu="rate")
    with pytest.raises(sr.InputError, match="nothing in common"):
        sr.relabel(other, "rate[k]", like=earlier)
    with pytest.raises(sr.InputError, match="needs the same K"):
        sr.Relabeller(PATTERNS, like=earlier).update({name: np.ones(2) for name in ("w", "mu", "sigma")})


@pytest.mark.parametrize(
    "options",
    [{"components": PATTERNS}, {"components": PATTERNS, "method": "minvar"}, {"labels": "z", "k": 3}],
)
def test_live_draws_have_the_earlier_numbers_from_the_first_however_they_are_split(earlier, options):
    values = {
        name: each.values[0]
        for name, each in mixture([-7, 1, 11], y=Y, seed=4)["posterior"].data_vars.items()
    }
    whole, parted = (sr.Relabeller(like=earlier, **options) for _ in range(2))
    block = whole.update_many(values)
    assert (np.take_along_axis(values["mu"], block.permutation, 1).round() == [11, -7, 1]).all()
    first = parted.update_many({name: each[:70] for name, each in values.items()})
    rest = pickle.loads(pickle.dumps(parted)).update_many({name: each[70:] for name, each in values.items()})
    np.testing.assert_array_equal(np.vstack([first.permutation, rest.permutation]), block.permutation)


@pytest.mark.slow
def test_a_service_takes_like_from_a_publisher_and_from_follow(earlier, service, run, tmp_path, cli):
    later = mixture([-7, 1, 11], seed=5)
    with sr.Publisher(service.address, run, chains=1, components=PATTERNS, like=earlier) as publisher:
        publisher.send_many({name: each.values[0] for name, each in later["posterior"].data_vars.items()})
    earlier.to_netcdf(tmp_path / "earlier.nc", engine="h5netcdf")
    flags = (
        "--like",
        tmp_path / "earlier.nc",
        "--idle=0.2",
        f"--address={service.address}",
        f"--run={run}-file",
    )
    done = cli("follow", write_csv(tmp_path / "later.csv", later), "-c", "mu[k]", "-c", "w[k]", *flags)
    assert done.returncode == 0, done.stderr
    for name in (run, f"{run}-file"):
        scalars = final_report(service.address, name)["variables"]
        assert [round(each["mean"]) for each in scalars if each["variable"] == "mu"] == [11, -7, 1]
