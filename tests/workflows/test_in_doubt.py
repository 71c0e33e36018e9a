"""Draws that show no switching come back as they were, with a verdict, from every way in."""

import numpy as np
import pytest
import xarray
from scipy.special import softmax

import streamrelabel as sr
from tests.misread import lookalikes
from tests.misread.models import Model, Variable
from tests.misread.survey import brackets


def tree_of(draws, dims=None):
    variables = {
        name: (
            ("chain", "draw", *(dims or {}).get(name, [f"{name}_dim_{n}" for n in range(array.ndim - 2)])),
            array,
        )
        for name, array in draws.items()
    }
    return xarray.DataTree.from_dict({"posterior": xarray.Dataset(variables)})


def is_unchanged(result, draws):
    return all(np.array_equal(result.posterior[name], array) for name, array in draws.items())


def fixed_by_priors(seed=0):
    rng = np.random.default_rng(seed)
    return {"mu": rng.normal([1, 0], 1, (4, 500, 2)), "w": rng.dirichlet([20, 20], (4, 500))}


def no_components(seed=0):
    rng = np.random.default_rng(seed)
    return {"shifts": rng.poisson(3, (2, 1000)), "rate": rng.gamma(5, size=(2, 1000))}


@pytest.mark.parametrize("options", [{}, {"method": "minvar"}, {"refine": True}])
def test_labels_that_priors_fix_are_left_alone_with_the_options_to_paste(options, capsys):
    draws = fixed_by_priors()
    result = sr.relabel(tree_of(draws), **options)
    assert is_unchanged(result, draws)
    said = capsys.readouterr().err
    assert "components=['mu[k]', 'w[k]']" in said
    assert "left as they are" in said
    report = sr.diagnose(result)
    assert (report["verdict"], report["method"], report["k"]) == ("converged", "none", 2)
    assert not any("made by the relabelling" in warning for warning in report["warnings"])


@pytest.mark.slow
def test_a_result_that_was_left_alone_moves_only_when_its_components_are_named():
    result = sr.relabel(tree_of(draws := fixed_by_priors()))
    with pytest.warns(sr.StreamWarning, match="keep the raw draws"):
        assert not is_unchanged(sr.relabel(result, method="order"), draws)
    assert is_unchanged(sr.relabel(result, method="minvar"), draws)
    assert sr.diagnose(result, ["mu[k]", "w[k]"])["method"] == "robust"


@pytest.mark.parametrize("name", ["mu", "beta"])
def test_sort_renumbers_the_usual_reading_and_says_so(name, capsys):
    means = fixed_by_priors()["mu"]
    result = sr.relabel(tree_of({name: means}), sort=name)
    assert np.array_equal(result.posterior[name], means[..., ::-1])
    assert "the order that you asked for" in capsys.readouterr().err


def test_relabelling_that_harms_draws_which_agree_is_told_to_keep_them():
    report = sr.diagnose(tree_of(fixed_by_priors()), ["mu[k]", "w[k]"], method="minvar")
    assert report["verdict"] == "check-labels"
    assert "keep the raw draws" in report["reason"]


def test_components_that_overlap_and_switch_freely_are_relabelled():
    rng = np.random.default_rng(0)
    order = rng.permuted(np.tile([0, 1], (4, 500, 1)), axis=2)
    draws = {"mu": rng.normal([0, 2], 1, order.shape), "w": softmax(rng.normal(0, 0.3, order.shape), axis=2)}
    result = sr.relabel(tree_of({name: np.take_along_axis(each, order, 2) for name, each in draws.items()}))
    assert abs(np.diff(result.posterior["mu"].mean(("chain", "draw")))) > 1.5


@pytest.mark.parametrize(
    ("names", "dims", "by_chain"),
    [(("mean", "sd"), None, True), (("a", "b"), {"a": ["g"], "b": ["g"]}, True), (("a", "b"), None, False)],
)
@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
def test_no_variable_is_permuted_while_its_sibling_stays(names, dims, by_chain, capsys):
    """A sibling is known by its name, by its dimension, or since the other labelling is seldom visited."""
    rng = np.random.default_rng(0)
    means, sds = rng.normal([[3, 5], [0.2, 0.8]], 0.03, (4, 300, 2, 2)).transpose(2, 0, 1, 3)
    is_minor = np.arange(4)[:, None] == 3 if by_chain else rng.random((4, 300)) < 0.1
    draws = dict(zip(names, (means, np.where(is_minor[..., None], sds[..., ::-1], sds)), strict=True))
    result = sr.relabel(tree_of(draws, dims))
    assert is_unchanged(result, draws)
    assert "another mode" in capsys.readouterr().err
    assert (sr.diagnose(result)["verdict"] == "chains-disagree") == by_chain


def test_a_sorted_copy_is_no_sibling():
    means = np.random.default_rng(0).normal([3, 5], 0.1, (2, 200, 2))
    switched = np.array([means[0], means[1, :, ::-1]])
    result = sr.relabel(tree_of({"mu": switched, "ordered": means}, {"mu": ["g"], "ordered": ["g"]}))
    assert is_unchanged(result, {"mu": means, "ordered": means})


@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
def test_a_rotation_is_found_from_all_the_rows_of_loadings_in_scalar_names():
    case = lookalikes.loadings_in_names(np.random.default_rng(0), (2, 150))
    result = sr.relabel(tree_of(case.draws))
    assert max(float(each.std()) for each in result.posterior.data_vars.values()) < 0.1


@pytest.mark.parametrize("given", [{}, {"labels": "z"}])
def test_finished_labels_tell_k_and_their_base_from_every_draw(given):
    rng = np.random.default_rng(0)
    names = rng.permuted(np.tile(np.arange(1, 4), (1, 3000, 1)), axis=2)
    labels = names.repeat(4, axis=2)
    labels[0, 1234, 0] = 9
    report = sr.diagnose(tree_of({"z": labels}), **given)
    assert (report["k"], report["chains"][0]["flagged"]) == (9, 0)


def test_labels_from_one_are_known_beside_declared_components():
    draws = fixed_by_priors() | {"z": np.random.default_rng(0).integers(1, 3, (4, 500, 5))}
    assert sr.diagnose(tree_of(draws), "mu[k]", labels="z")["chains"][0]["flagged"] == 0


def test_draws_with_no_components_get_a_verdict(tmp_path):
    draws = no_components()
    result = sr.relabel(tree_of(draws))
    assert is_unchanged(result, draws)
    for judged in (result, tree_of(draws)):
        report = sr.diagnose(judged)
        assert (report["verdict"], report["method"], report["k"]) == ("converged", "none", 1)
    assert "rate" in repr(report)
    report.to_html(tmp_path / "report.html")
    assert "rate" in (tmp_path / "report.html").read_text()
    draws["rate"][1] += 5
    assert sr.diagnose(tree_of(draws))["verdict"] == "chains-disagree"


@pytest.mark.slow
@pytest.mark.parametrize("draws", [no_components(), fixed_by_priors()], ids=["no components", "priors"])
@pytest.mark.parametrize("name", ["relabel", "follow"])
def test_the_commands_write_such_draws_as_they_were(name, draws, tmp_path, cli):
    path = brackets(
        Model(0, {name: Variable(each, "shared") for name, each in draws.items()}, ""), tmp_path / "a"
    )
    ran = cli(name, path, "--out", tmp_path / "b.nc", *["--idle", "0.2"] * (name == "follow"))
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert "converged" in ran.stdout
    with xarray.open_datatree(tmp_path / "b.nc") as result:
        for variable, array in draws.items():
            np.testing.assert_allclose(result.posterior[variable], array, rtol=1e-5)


def publish(service, run, draws, **options):
    chains = len(next(iter(draws.values())))
    for chain in range(chains):
        with sr.Publisher(service.address, run, chain, chains=chains, **options) as publisher:
            publisher.send_many({name: array[chain] for name, array in draws.items()})


def exported(cli, service, run, path, *flags):
    ran = cli("export", run, "--store", service.store, "--out", path, *flags)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    with xarray.open_datatree(path) as result:
        return result.load()


@pytest.mark.slow
def test_the_service_judges_a_run_with_no_components(service, run, tmp_path, cli):
    publish(service, run, draws := no_components(), auto_stop=True)
    assert cli("wait", run, "--address", service.address).returncode == 0
    assert is_unchanged(exported(cli, service, run, tmp_path / "a.nc"), draws)


@pytest.mark.slow
def test_a_mixture_that_was_sent_without_options_is_never_converged(service, run, tmp_path, cli):
    rng = np.random.default_rng(0)
    publish(service, run, draws := {"mu": rng.permuted(rng.normal([0, 9], 1, (2, 1000, 2)), axis=2)})
    assert cli("wait", run, "--address", service.address).returncode == 3
    assert "give -c 'mu[k]'" in next(sr.Subscriber(service.address, run).reports())["reason"]
    assert is_unchanged(exported(cli, service, run, tmp_path / "a.nc"), draws)
    assert exported(cli, service, run, tmp_path / "b.nc", "--refine").posterior["mu"][..., 0].std() < 1.1
