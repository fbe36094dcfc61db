"""Do the intervals hold? Fit synthetic data sets whose parameters were drawn from the prior.

    python benchmarks/calibration.py [DATA_SETS]

Each data set is 60 days of cases and of both doses from seir_vax. The truth is simulated here with
scipy and numpy, and its R0 comes from the closed form, so none of it passes through epifit. If the
fits are right, a 90% interval covers the truth 90% of the time, give or take the binomial error.
Fits that do not converge are counted, and stay in the coverage.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import epifit

DAYS = 60
FIXED = {"A": 40.0, "mu": 4e-5, "mu1": 0.005}
START = {"S": 1e6, "E": 200.0, "I": 200.0, "R": 0.0}
LOGNORMAL = {  # median and sigma
    "alpha": (4e-7, 0.25),
    "gamma": (0.2, 0.25),
    "delta": (0.25, 0.3),
    "Vp": (2e-4, 0.5),
    "Vf": (2e-3, 0.5),
    "phi": (0.02, 0.5),
}
FLOWS = {"cases": "onset", "dose1": "partial_vaccination", "dose2": "full_vaccination"}
JUDGED = ("Vp", "Vf", "gamma", "delta", "R0")
ALLOWED = (0.85, 0.95)
STUDY = {
    "model": {"name": "seir_vax", "states": START},
    "parameters": FIXED
    | {name: {"prior": f"lognormal(log({m}), {s})"} for name, (m, s) in LOGNORMAL.items()},
    "data": {"time_column": "day", "series": {name: f"{name}:new" for name in FLOWS}},
    "observe": {name: {"flow": flow, "noise": "negbin(phi)"} for name, flow in FLOWS.items()},
}


def synthetic(seed: int) -> tuple[dict[str, float], pd.DataFrame]:
    rng = np.random.default_rng(seed)
    truth = {name: rng.lognormal(np.log(m), s) for name, (m, s) in LOGNORMAL.items()}
    alpha, gamma, delta, vp, vf, phi = truth.values()
    recruits, mu, mu1 = FIXED.values()

    def slopes(y: np.ndarray, _: float) -> list[float]:
        S, E, I = y[:3]
        return [
            recruits - (alpha * I + vp + vf + mu) * S,
            (alpha * I + vp) * S - (delta + mu) * E,
            delta * E - (gamma + mu + mu1) * I,
            *(delta * E, vp * S, vf * S),
        ]

    days = np.arange(DAYS + 1)
    totals = odeint(slopes, [START["S"], START["E"], START["I"], 0, 0, 0], days, rtol=1e-10)[:, 3:]
    counts = rng.negative_binomial(1 / phi, 1 / (1 + phi * np.diff(totals, axis=0)))
    settled = recruits / (vp + vf + mu)
    truth["R0"] = alpha * settled * delta / ((delta + mu) * (gamma + mu + mu1))
    return truth, pd.DataFrame(counts, columns=list(FLOWS)).assign(day=days[1:])


def trial(seed: int) -> dict[str, float]:
    """Whether the fit converged, and for each quantity the share of its draws below the truth."""
    truth, data = synthetic(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epifit.EpifitWarning)
        fit = epifit.fit(epifit.load_study(STUDY, data=data), seed=seed, progress=False)
        ranks = {name: float(np.mean(fit.draws(name) < truth[name])) for name in JUDGED}
    return ranks | {"converged": fit.converged}


def trials(count: int) -> pd.DataFrame:
    return pd.DataFrame([trial(seed) for seed in range(count)])


def coverage(table: pd.DataFrame, level: float) -> pd.Series:
    return ((table[list(JUDGED)] - 0.5).abs() <= level / 2).mean()


def main(count: int = 200) -> int:
    began = time.perf_counter()
    table = trials(count)
    seconds = (time.perf_counter() - began) / count
    print(f"{count} synthetic data sets, {(~table['converged']).sum()} fits not converged")
    print(f"{seconds:.1f} s for each\n")
    shares = {f"in {level:.0%} interval": coverage(table, level) for level in (0.9, 0.5)}
    print(pd.DataFrame(shares).to_string(float_format="{:.1%}".format))
    holds = coverage(table, 0.9).between(*ALLOWED).all()
    print(
        f"\nEach 90% coverage is {ALLOWED[0]:.0%} to {ALLOWED[1]:.0%}: {'yes' if holds else 'NO'}"
    )
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2])))
