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
saveRDS(structure(list(data = y), class = "brmsfit"), "fit.rds")
saveRDS(array(1:120 / 2, c(20, 3, 2), list(NULL, NULL, c("mean", "weight"))), "either.rds")
own <- function(chain) list(mu = a[, chain, 1:3], b = aperm(array(a[, chain, 4:9], c(40, 2, 3)), c(1, 3, 2)),
                            tau = a[, chain, 10], K = 3)
draw <- function(row, x) list(mu = x$mu[row, ], b = x$b[row, , ], tau = x$tau[row])
saveRDS(lapply(1:2, own), "arrays.rds"); saveRDS(list(data = y, out = own(1)), "inside.rds")
saveRDS(lapply(1:40, draw, own(1)), "by_draw.rds"); with(own(1), save(mu, b, tau, file = "loose.RData"))
saveRDS(list(samples = list(chain1 = a[, 1, ], chain2 = a[, 2, ]), summary = a[, 1, ]), "nimble.rds")
saveRDS(c(list(matrix(1:6, 3), 4:6, NULL), rep(list(matrix(0, 3, 2)), 40)), "ragged.rds")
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
        ("fit.rds", "holds no draws, as it is of class brmsfit: save a table"),
        ("either.rds", "--select 'by-chain'.*\n.*--select 'by-component'"),
        ("two.RData", "several objects.*\n  --select 'y'.*\n  --select 'z'"),
    ],
)
def test_other_objects_are_refused_for_what_they_are(folder, name, message):
    with pytest.raises(InputError, match=message):
        read(folder / name)


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:.*is read from")
@pytest.mark.parametrize(
    ("name", "chains"),
    [("arrays.rds", 2), ("nimble.rds", 2), ("inside.rds", 1), ("by_draw.rds", 1), ("loose.RData", 1)],
)
def test_draws_are_found_inside_lists(folder, name, chains):
    assert_holds(read(folder / name), {name: array[:chains] for name, array in RAW.items()})


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:.*no name")
def test_a_matrix_that_r_has_made_a_vector_or_null_is_padded(folder):
    expected = [[[1, 4], [2, 5], [3, 6]], [[4, np.nan], [5, np.nan], [6, np.nan]], np.full((3, 2), np.nan)]
    np.testing.assert_equal(read(folder / "ragged.rds")[0]["x"][:3], np.array(expected))


def test_the_shared_matrix_is_read_and_a_part_of_it_refused(reference, tmp_path):
    path = reference / "misread/matrix.rds"
    assert read(path)[0]["mu"].shape == (200, 2)
    (tmp_path / "cut.rds").write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"cannot read .*cut\.rds"):
        read(tmp_path / "cut.rds")
