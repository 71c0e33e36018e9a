import numpy as np
import pandas as pd
import pytest

import streamrelabel as sr
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.files import relabel_files
from tests.formats import layouts

COMPONENTS = ["mu[k]", "b[k,:]"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sort", "step"), [("mu", 1), ("-mu", -1), ("b", 1)])
def test_fits_in_any_labelling_come_out_numbered_alike(seed, sort, step):
    raw, truth = layouts.posterior(seed)
    result = sr.relabel(layouts.dataset(raw), COMPONENTS, sort=sort, refine=bool(seed))
    np.testing.assert_array_equal(result["b"], truth["b"][:, :, ::step])


@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
def test_the_report_the_permutations_and_the_file_agree_and_a_flagged_draw_stays(tmp_path):
    raw, _ = layouts.posterior()
    raw["mu"][1, 5, 0] = np.nan
    layouts.wide(raw).to_csv(tmp_path / "in.csv", index=False)
    report = relabel_files(
        [tmp_path / "in.csv"], {"components": COMPONENTS}, Output(tmp_path / "out.csv"), sort="-mu"
    )
    table = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    mu, permutation = (table.filter(like=name).to_numpy() for name in ("mu[", "permutation_"))
    np.testing.assert_array_equal(mu, np.take_along_axis(raw["mu"].reshape(-1, 3), permutation, 1))
    assert permutation[table["flagged__"] == 1].tolist() == [[0, 1, 2]]
    means = [each["mean"] for each in report["variables"] if each["variable"] == "mu"]
    np.testing.assert_allclose(means, mu[table["flagged__"] == 0].mean(axis=0))
    np.testing.assert_allclose(means, [4, 0, -4], atol=0.1)


def test_discarded_draws_do_not_decide_the_order(tmp_path):
    rows = ["0,9,100,1"] * 5 + ["0,9,1,2"] * 5
    (tmp_path / "in.csv").write_text("\n".join(["mu.1,mu.2,s.1,s.2", *rows]))
    given = {"components": ["mu[k]", "s[k]"], "match": "mu", "discard": 5}
    report = relabel_files([tmp_path / "in.csv"], given, sort="s")
    assert [each["mean"] for each in report["variables"]] == [0, 9, 1, 2]


@pytest.mark.parametrize(("sort", "means"), [("p", [9, 0]), ("-p", [0, 9]), ("z", [9, 0]), ("-z", [0, 9])])
def test_a_complement_sorts_by_weight_and_labels_by_size(tmp_path, sort, means):
    (tmp_path / "in.csv").write_text("mu.1,mu.2,p,z.1,z.2,z.3\n" + "0,9,0.7,1,1,2\n" * 3)
    given = {"components": "mu[k]", "complement": "p", "labels": "z", "method": "minvar"}
    report = relabel_files([tmp_path / "in.csv"], given, sort=sort)
    assert [each["mean"] for each in report["variables"][:2]] == means


def test_a_name_that_carries_no_label_is_refused():
    with pytest.raises(sr.InputError, match="sort names 'tau', which carries no label"):
        sr.relabel(layouts.dataset(layouts.posterior()[0]), COMPONENTS, sort="tau")
