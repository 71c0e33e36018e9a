import gzip
import subprocess

import pandas as pd
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read import lines
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.files import relabel_files
from tests.formats import layouts
from tests.formats.reading import stan_text

RAW, TRUTH = layouts.posterior()
SPELLINGS = {
    "plain": {},
    "spreadsheet": {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"},
    "quoted": {"quoting": 1, "decimal": ",", "index": True},
    "spaces": {"sep": " ", "na_rep": "NA", "encoding": "utf-16"},
}
pytestmark = pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")


def keep_names(*paths, sort="mu", **given):
    output = Output(paths[0].with_name("out.csv"), keep_names=True, inputs=paths)
    relabel_files(paths, given or {"components": ["mu[k]", "b[k,:]"]}, output, sort=sort)
    return output.written


def rewritten(folder, text, **given):
    (folder / "in.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return keep_names(folder / "in.csv", **{"components": "mu[k]"} | given)[0].read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("layout", layouts.TABLES)
def test_the_result_is_the_file_that_a_sampler_without_switching_would_give(
    tmp_path, monkeypatch, layout, spelling
):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 4096)
    for name, values in (("in.csv", RAW), ("truth.csv", TRUTH)):
        layout(values).reset_index(drop=True).to_csv(
            tmp_path / name, **{"index": False} | SPELLINGS[spelling]
        )
    (out,) = keep_names(tmp_path / "in.csv")
    assert out.read_bytes() == (tmp_path / "truth.csv").read_bytes()


@pytest.mark.parametrize("layout", [layouts.wide, layouts.gather_draws])
def test_parquet_gives_its_own_table_as_csv(tmp_path, layout):
    layout(RAW).to_parquet(tmp_path / "in.parquet", index=False)
    found = pd.read_csv(keep_names(tmp_path / "in.parquet")[0], float_precision="round_trip")
    expected = layout(TRUTH).reset_index(drop=True).astype(found.dtypes)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_all_but_the_moved_cells_stay_as_they_were(tmp_path):
    text = 'Mélange\n\n# by hand\nnote,chain,mu.1,z,mu.2\n"a, b",x, 1.50,1,9e0\n'
    text += ",,,,\nc,y,{},{},{}\n# end\nd,x,1.4,1,8"
    before, after = (
        text.format("9.10", 2, "0.10000000000000001"),
        text.format("0.10000000000000001", 1, "9.10"),
    )
    assert rewritten(
        tmp_path, gzip.compress(before.encode("cp1252")), labels="z", method="minvar"
    ) == after.encode("cp1252")


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    text = '=A1\nchain,note,mu.1,mu.2,{0}@x\n{0}=1+1,fine,-1,2,-Inf\n-1,"{0}+cmd, now",-1,2,-3\n'
    assert rewritten(tmp_path, text.format("")) == b"'" + text.format("'").encode()


def test_several_files_give_as_many(tmp_path):
    paths = [tmp_path / f"mix_{number}.csv" for number in (1, 2)]
    texts = [stan_text([f"-1,0.5,{row}"] * 3, id=1) for row in ("1.5,7", "7,1.5")]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    written = keep_names(*paths, components="mu[k]")
    assert {path.name: path.read_text() for path in written} == {"out_1.csv": texts[0], "out_2.csv": texts[0]}
    with pytest.raises(InputError, match=r"mix_1\.csv is among the inputs"):
        relabel_files(
            paths, {"components": "mu[k]"}, Output(tmp_path / "mix.csv", keep_names=True, inputs=paths)
        )


def test_a_row_that_stan_had_not_finished_is_left_out(tmp_path):
    text = stan_text(["-1,0.5,1.5,7"], finished=False)
    assert rewritten(tmp_path, text + "-1,0.5,7,1.") == text.encode()


def test_a_value_is_never_lost_for_want_of_a_row(tmp_path):
    table = layouts.xarray_table(RAW)
    row = table.query("chain == 2 and draw == 400 and k == 1").index[0]
    assert RAW["mu"][1, -1, 0] != TRUTH["mu"][1, -1, 0]
    table.drop(row).to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(InputError, match="has no rows for some components"):
        keep_names(tmp_path / "in.csv", components=["mu[k]", "b[k,:]"], match="mu")


def test_a_file_that_grows_meanwhile_is_refused(tmp_path):
    (path := tmp_path / "in.csv").write_text("mu.1,mu.2\n1,2\n")

    def begin(title, size):
        with path.open("a") as file:
            file.write("2,1\n")

    with pytest.raises(InputError, match="more draws appeared"):
        output = Output(tmp_path / "out.csv", keep_names=True)
        relabel_files([path], {"components": "mu[k]"}, output, sort="mu", begin=begin)


@pytest.mark.integration
def test_r_loads_the_result_with_the_script_that_loaded_the_input(tmp_path):
    for name, values in (("in.csv", RAW), ("truth.csv", TRUTH)):
        layouts.wide(values).to_csv(tmp_path / name, index=False, float_format="%.17g")
    keep_names(tmp_path / "in.csv")
    script = """
    suppressMessages({library(posterior); library(coda)})
    load <- function(path) as_draws_df(read.csv(path, check.names = FALSE))
    x <- load("out.csv")
    chains <- mcmc.list(lapply(as_draws_list(x), function(chain) mcmc(do.call(cbind, chain))))
    stopifnot(identical(x, load("truth.csv")), nchain(chains) == 2)
    stopifnot(abs(summary(chains)$statistics[1:3, "Mean"] - c(-4, 0, 4)) < 0.1)
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
