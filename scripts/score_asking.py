"""Ask each model in tests/asking for its symmetries at several seeds, and compare its author's answer.

A seed changes both the data and the search's points. `--loo` makes a test that the search has no
part in: PyMC's own log likelihood, before and after `sr.relabel`, on draws from the prior.

    python -m scripts.score_asking [--seeds 10] [--held-out] [pymc] [numpyro] [stan]
"""

import argparse
import importlib
import os
import statistics
import warnings
from typing import Any

import numpy as np

from streamrelabel import diagnose, relabel
from streamrelabel.asking.density import Unanswered
from tests.asking.cases import Case, answer, ask, expected

LIBRARIES = ("pymc", "numpyro", "stan")


def outcome(case: Case, seed: int) -> tuple[str, float]:
    """Return `whole`, or what was found instead, and the processor time that it took."""
    began = sum(os.times()[:4])
    try:
        found = answer(ask(case, seed))
    except Unanswered as error:
        return f"not answered: {error}", 0.0
    return "whole" if found == expected(case) else str(found), sum(os.times()[:4]) - began


def pymcs_own_check(case: Case) -> str:
    """Return the report's symmetry, and how far relabelling moves the log likelihoods and LOO."""
    import arviz
    import pymc as pm
    import pytensor
    import xarray

    model, plain = (case.build(np.random.default_rng(0)) for _ in range(2))
    plain.rvs_to_initial_values.update(dict.fromkeys(plain.free_RVs))  # which compute_log_likelihood refuses
    if not model.observed_RVs:
        return "has only a Potential"
    settings: dict[str, Any] = {"model": plain, "extend_inferencedata": False, "progressbar": False}
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings(action="ignore"):
        names = [each.name for each in (*model.free_RVs, *model.deterministics)]
        prior = pm.sample_prior_predictive(60, model, names, random_seed=0).prior
        raw = arviz.InferenceData(posterior=prior)
        result = relabel(raw, model=model)
        before, after = (pm.compute_log_likelihood(each, **settings) for each in (raw, result))
        loos = [
            arviz.loo(arviz.InferenceData(posterior=prior, log_likelihood=each), var_name=next(iter(each)))
            for each in (before, after)
        ]
        symmetry = diagnose(result)["symmetry"]
    errors = xarray.where(after == before, 0, abs(after - before) / (1 + abs(before))).max().to_array().max()
    moved = np.mean([(result.posterior[name] != prior[name]).mean() for name in names])
    drift = abs(loos[1].elpd_loo / loos[0].elpd_loo - 1)
    return f"{symmetry}, {moved:.0%} moved, log likelihood off by {float(errors):.0e}, LOO by {drift:.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("libraries", nargs="*", default=LIBRARIES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--held-out", action="store_true", help="only those written after the search was")
    parser.add_argument("--loo", action="store_true", help="make PyMC's own check instead")
    arguments, totals = parser.parse_args(), []
    for library in ["pymc"] if arguments.loo else arguments.libraries:
        for name, case in importlib.import_module(f"tests.asking.{library}_models").CASES.items():
            if arguments.held_out and not case.held_out:
                continue
            title = f"{library} {name}{' (held out)' * case.held_out}:"
            if arguments.loo:
                print(title, pymcs_own_check(case), flush=True)
                continue
            seeds = range(arguments.first, arguments.first + arguments.seeds)
            outcomes, seconds = zip(*(outcome(case, seed) for seed in seeds), strict=True)
            totals.append(whole := outcomes.count("whole"))
            misses = sorted(set(outcomes) - {"whole"})
            print(title, f"{whole} of {len(seeds)}, {statistics.median(seconds):.2f} s", *misses, flush=True)
    if totals:
        print(f"{totals.count(arguments.seeds)} of {len(totals)} models were found whole at every seed.")


if __name__ == "__main__":
    main()
