"""Small files in the shapes that users bring, through the command. data/README.md has their answers."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from streamrelabel.cli.main import main


class Result:
    def __init__(self, outcome, out):
        self.report, self.told = json.loads(outcome.stdout), outcome.stderr
        self.verdict = self.report["verdict"]
        self.table = pd.DataFrame(self.report["variables"]).set_index("name")
        self.draws = pd.read_csv(out)

    def means(self, start, *shape):
        means = self.table["mean"][self.table.index.str.startswith(start)].to_numpy(float)
        return means.reshape(shape or -1)

    def components(self, *rows):
        """Return rows of one value for each component, with the components in the order of the first."""
        rows = np.vstack([self.means(row) if isinstance(row, str) else row for row in rows])
        return rows[:, rows[0].argsort()]

    def inferred(self, flags):
        return f"Inferred options: {flags}\n" in self.told


@pytest.fixture
def relabel(reference, tmp_path):
    def relabel(name, flags=""):
        out = tmp_path / "out.csv"
        arguments = ["relabel", str(reference / "misread" / name), "--json", f"--out={out}", *flags.split()]
        outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        return Result(outcome, out)

    return relabel


def close(actual, expected, within=0.03):
    assert_allclose(actual, expected, atol=within)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "-c w[k] -c B[k,k] --labels z"])
def test_block_model(relabel, flags):
    result = relabel("block_model.csv", flags)
    close(np.sort(result.means("B[")), [0.05] * 6 + [0.2, 0.5, 0.9])
    assert result.table["sd"].filter(like="B[").max() < 0.05
    assert (result.verdict, result.report["ambiguous"]) == ("converged", [])


@pytest.mark.parametrize("flags", ["", "-c w[k] -c mu[k] -c sigma[k]"])
def test_no_switching(relabel, flags):
    result = relabel("no_switching.csv", flags)
    close(result.table["sd"].filter(like="mu["), 0.1, 0.01)
    assert result.report["chains"][0]["switch_rate"] == 0


@pytest.mark.parametrize("flags", ["", "-c mu[k] --labels z"])
def test_stale_empty_slots(relabel, flags):
    result = relabel("stale_empty_slots.csv", flags)
    assert (result.verdict, len(result.report["spare"])) == ("converged", 6)


def test_admixture_odd_chain(relabel):
    result = relabel("admixture_odd_chain.csv")
    assert result.inferred("-c 'phi[k]' -c 'q[:,k]'")
    assert (result.verdict, result.report["odd_chains"]) == ("chains-disagree", [1])


def test_square_emissions(relabel):
    result = relabel("square_emissions.csv")
    assert result.inferred("-c 'A[k,k]' -c 'E[k,:]'")
    close(result.components(*result.means("E[", 2, 2).T).T, [[0.35, 0.65], [0.9, 0.1]])
    assert result.verdict == "converged"


def test_square_rows(relabel):
    result = relabel("square_rows.csv")
    assert result.inferred("-c 'w[k]' -c 'a[k,:]'")
    assert result.table["sd"].filter(like="a[").max() < 0.03


def test_shared_vector(relabel):
    result = relabel("shared_vector.nc")
    close(result.means("beta"), [0.5, -0.5])
    close(result.components("mu"), [[-3, 3]])
    assert result.verdict == "converged"


def test_permuting_the_shared_vector_is_not_called_converged(relabel):
    result = relabel("shared_vector.nc", "-c w[k] -c mu[k] -c beta[k]")
    assert result.verdict == "check-labels"
    assert "beta" in result.report["reason"]


def test_chains_side_by_side(relabel):
    result = relabel("chains_side_by_side.csv")
    assert result.inferred("-c 'p{k}' --complement pi")
    assert (len(result.report["chains"]), result.verdict) == (2, "converged")


def test_turing_nuts(relabel, reference):
    result = relabel("turing_nuts.csv")
    assert set(result.table["variable"]) == {"μ", "w"}
    divergences = pd.read_csv(reference / "misread/turing_nuts.csv")["numerical_error"].sum()
    assert sum(chain["divergences"] for chain in result.report["chains"]) == divergences
    assert result.verdict == "converged"


def test_brms_x1_x2(relabel):
    result = relabel("brms_x1_x2.csv")
    rows = [[result.means(f"b_mu{k}_{term}")[0] for k in (1, 2)] for term in ("Intercept", "x1", "x2")]
    close(result.components(*rows), [[-3, 3], [0.8, -0.3], [0.3, -0.6]])
    assert result.verdict == "converged"


def test_brms_group_effects(relabel):
    result = relabel("brms_group_effects.csv")
    effects = [[result.means(f"r_site__mu{k}[{site}")[0] for k in (1, 2)] for site in "AB"]
    close(result.components("b_mu", *effects), [[-3, 3], [-1, 0.5], [1, -0.5]])
    assert result.verdict == "converged"


@pytest.mark.parametrize("name", ["long_format.csv", "arviz_to_dataframe.csv"])
def test_other_layouts_of_mu_and_w(relabel, name):
    result = relabel(name)
    assert result.inferred("-c 'mu[k]' -c 'w[k]'")
    close(result.components("mu[", "w["), [[-3, 3], [0.7, 0.3]])


@pytest.mark.filterwarnings("ignore:.*taken to count from 1")
def test_labels_v1_v2(relabel):
    labels = relabel("labels_V1_V2.csv", "--labels V -k 2").draws.filter(regex=r"^V")
    assert labels.shape == (1000, 6)
    assert len(labels.drop_duplicates()) == 1


@pytest.mark.parametrize("flags", ["", "-c mu{k} -c p{11,22}"])
def test_p11_p22(relabel, flags):
    result = relabel("p11_p22.csv", flags)
    close(result.components("mu", "p"), [[-3, 3], [0.95, 0.8]])
    assert result.verdict == "converged"


@pytest.mark.parametrize("flags", ["", "-c mu_{a,b}"])
def test_lettered_names(relabel, flags):
    result = relabel("lettered_names.csv", flags)
    close(result.components("mu_"), [[-3, 3]])
    assert result.verdict == "converged"


def test_missing_rows(relabel):
    result = relabel("missing_rows.log", "-c mu[k]")
    assert "lacks 60 draws" in result.told
    assert result.report["chains"][0]["gaps"] == 60


def test_matrix_rds(relabel):
    result = relabel("matrix.rds", "-c mu[k]")
    assert list(result.report["draws"].values()) == [200]
    close(result.components("mu"), [[0, 5]], 0.1)


@pytest.mark.parametrize("flags", ["", "-c mu[k] --complement w"])
def test_last_weight_implied(relabel, flags):
    result = relabel("last_weight_implied.csv", flags)
    stored = result.means("w[")[:2]
    close(result.components("mu[", [*stored, 1 - stored.sum()])[1], [0.53, 0.32, 0.15])
    assert (result.report["k"], result.verdict) == (3, "converged")


def test_logit_weight(relabel):
    result = relabel("logit_weight.csv")
    first, second = result.means("b_mu")
    close(result.means("b_theta2"), [0.85 * np.sign(first - second)])
    assert result.verdict == "converged"


@pytest.mark.parametrize("flags", ["", "-c Lambda[:,k] --signed Lambda"])
def test_factor_signs(relabel, flags):
    result = relabel("factor_signs.csv", flags)
    close(np.sort(abs(result.means("Lambda"))), [0] * 4 + [0.7] * 4)
    assert result.verdict == "converged"


def test_factor_signs_are_suggested(relabel):
    result = relabel("factor_signs.csv", "-c Lambda[:,k]")
    assert result.verdict != "converged"
    assert "--signed Lambda" in result.report["reason"]
