import subprocess

import numpy as np
import pytest

from streamrelabel.errors import InputError
from tests.formats import layouts
from tests.formats.reading import assert_holds, read

RAW, _ = layouts.posterior()
SCRIPT = """
suppressMessages({library(posterior); library(coda)})
names <- c("mu[1]", "mu[2]", "mu[3]", "b[1,1]", "b[1,2]", "b[2,1]", "b[2,2]", "b[3,1]", "b[3,2]", "tau")
a <- array(readBin("values", "double", 800), c(40, 2, 10), list(NULL, NULL, names))
x <- as_draws_array(a)
chains <- mcmc.list(lapply(1:2, function(chain) mcmc(a[, chain, ], start = 101, thin = 5)))
long <- as.data.frame.table(unclass(x), responseName = "value")
saveRDS(a, "array.rds"); saveRDS(as.array(chains), "coda_array.rds", compress = "xz")
saveRDS(chains, "mcmc_list.rds", compress = "bzip2")
saveRDS(list(a[, 1, ], a[, 2, ]), "list.rds", version = 2)
saveRDS(x, "draws_array.rds", compress = FALSE); saveRDS(as_draws_df(x), "draws_df.rds")
saveRDS(as_draws_matrix(x), "draws_matrix.rds"); saveRDS(as_draws_list(x), "draws_list.rds")
saveRDS(as_draws_rvars(x), "draws_rvars.rds"); saveRDS(long, "long.rds")
y <- data.frame(y = 1:5); f <- function(x) x; save(y, f, chains, file = "workspace.RData")
write.csv(x, "draws_array.csv"); write.csv(as_draws_df(x), "draws_df.csv"); write.csv2(long, "long.csv")
write.csv(list(chain1 = a[, 1, ], chain2 = a[, 2, ]), "named_list.csv")
write.csv(unclass(chains), "list.csv")
write.csv(as.matrix(chains, chains = TRUE, iters = TRUE), "coda.csv", row.names = FALSE)
saveRDS(matrix(c(1L, 2L, NA, 1L, 2L, 2L), 2), "labels.rds", ascii = TRUE)
saveRDS(lm(y ~ 1, y), "fit.rds"); saveRDS(array(1:24, 2:4), "unnamed.rds")
z <- y; save(y, z, file = "two.RData")
"""
OBJECTS = ("array", "coda_array", "mcmc_list", "list", "long")
DRAWS = ("draws_array", "draws_df", "draws_matrix", "draws_list", "draws_rvars")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    layouts.wide(RAW).iloc[:, 2:].to_numpy().T.tofile(folder / "values")
    subprocess.run(["Rscript", "-"], input=SCRIPT, text=True, cwd=folder, check=True)
    return folder


@pytest.mark.integration
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*(f"{each}.rds" for each in OBJECTS + DRAWS), "workspace.RData"])
def test_what_r_saves_is_read_to_the_last_bit(folder, name):
    assert_holds(chains := read(folder / name), RAW)
    assert list(chains) == [1, 2]


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:.*side by side")
@pytest.mark.parametrize("name", ["draws_array", "draws_df", "long", "named_list", "list", "coda"])
def test_what_r_writes_of_the_same_objects_is_read(folder, name):
    chains = read(folder / f"{name}.csv")
    for variable, array in RAW.items():
        np.testing.assert_allclose([chains[1][variable], chains[2][variable]], array, rtol=1e-13)


@pytest.mark.integration
def test_a_bare_matrix_has_rs_names_and_missing_integers(folder):
    assert_holds(read(folder / "labels.rds", vectors=["V"]), {"V": [[[1, np.nan, 2], [2, 1, 2]]]})


@pytest.mark.integration
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fit.rds", "holds no draws, as it is of class lm: save a matrix"),
        ("unnamed.rds", "dimnames do not name the variables"),
        ("two.RData", r"holds several tables \(y, z\)"),
    ],
)
def test_other_objects_are_refused_for_what_they_are(folder, name, message):
    with pytest.raises(InputError, match=message):
        read(folder / name)


def test_the_shared_matrix_is_read_and_a_part_of_it_refused(shared, tmp_path):
    path = shared / "data/misread/matrix.rds"
    assert read(path)[0]["mu"].shape == (200, 2)
    (tmp_path / "cut.rds").write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"cannot read .*cut\.rds"):
        read(tmp_path / "cut.rds")
