"""Fitting a study: optimise, sample, summarise."""

import time
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from epifit.base.arrays import Floats
from epifit.base.errors import EpifitWarning, InputError, at
from epifit.base.files import PathLike
from epifit.base.progress import Progress, showing_progress, silent
from epifit.inference import arviz_bridge
from epifit.inference.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from epifit.inference.comparison import comparison_row, rival_studies
from epifit.inference.convergence import Diagnosis
from epifit.inference.derived import Derived
from epifit.inference.laplace import approximate
from epifit.inference.optimise import Peaks, find_peaks
from epifit.inference.posterior import Posterior
from epifit.inference.result import Fit
from epifit.inference.sampling import Sampler
from epifit.inference.study import Study
from epifit.inference.study_files import StudyLike, load_study
from epifit.inference.summarise import labelled_draws, summarise

_OPTIMISING, _APPROXIMATING, _PREDICTING = 0, 2, 3  # the seed's branches; sampling has 1
_SECONDS_BETWEEN_CHECKPOINTS = 1.0


def fit(
    study: StudyLike,
    *,
    seed: int | None = None,
    method: Literal["mcmc", "laplace"] | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Fit:
    """Calibrate a study. A fit that does not converge is returned all the same, with a warning.

    Args:
        study: As for `load_study`.
        seed, method: Used instead of those in the study's [fit] table.
        checkpoint: A file that keeps the work so far. The same call resumes from it, with the
            draws of an unbroken run. It is left in place.
        progress: Show progress on standard error.
    """
    with showing_progress(progress) as show:
        prepared = with_settings(load_study(study), seed=seed, method=method)
        result = run_fit(prepared, None if checkpoint is None else Path(checkpoint), show)
    if not result.converged:
        warnings.warn(result.warnings[0], EpifitWarning, stacklevel=2)
    return result


def with_settings(study: Study, **settings: Any) -> Study:
    """The study with the [fit] settings that are not None, and its seed written down."""
    given = {key: value for key, value in settings.items() if value is not None}
    return study._changed(fit={"seed": study._tables.fit.seed} | given)


def run_fit(study: Study, checkpoint: Path | None = None, progress: Progress = silent) -> Fit:
    if not study._unknowns:
        raise InputError(
            'nothing to fit. Give a parameter a prior, as in beta = { prior = "lognormal(0, 1)" }.'
        )
    rivals = rival_studies(study)
    # The matrices are small: BLAS threads would only fight with ours, and could change the draws.
    with threadpool_limits(1, user_api="blas"):
        result = _fit_alone(study, checkpoint, progress)
        rows = [comparison_row("This fit", study, result)] if rivals else []
        for label, rival in rivals.items():
            with at(f"compare.{label}"):
                fitted = (
                    _fit_alone(rival, None, _prefixed(label, progress)) if rival._unknowns else None
                )
                rows.append(comparison_row(label, rival, fitted))
    result._summary["comparison"] = rows
    return result


def _prefixed(label: str, progress: Progress) -> Progress:
    return lambda message: progress(f"{label}: {message}")


def _branch(study: Study, branch: int) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(study._tables.fit.seed, spawn_key=(branch,))
    )


def _fit_alone(study: Study, checkpoint: Path | None, progress: Progress) -> Fit:
    settings, posterior = study._tables.fit, Posterior(study)
    derived = Derived(posterior)
    resumed = read_checkpoint(checkpoint, study._fingerprint()) if checkpoint else None
    progress(
        "Resuming from the checkpoint"
        if resumed
        else "Loading the solver (it compiles on first use)"
    )
    posterior.log_density(posterior.space.start()[None])
    arviz_bridge.library()
    began = time.perf_counter() - (resumed.seconds if resumed else 0)
    if resumed:
        peaks = resumed.peaks
    else:
        peaks = find_peaks(posterior, settings.starts, _branch(study, _OPTIMISING), progress)
    if settings.method == "laplace":
        z, diagnoses, outcome = _approximate(derived, peaks)
    else:
        z, diagnoses, outcome = _sample(derived, peaks, resumed, checkpoint, began, progress)
    solved, stiff, failed = posterior.solves
    outcome["solves"] = {"total": solved + stiff + failed, "stiff": stiff, "failed": failed}
    outcome["seconds"] = time.perf_counter() - began
    progress("Checking the fit")
    return summarise(derived, peaks, z, diagnoses, outcome, _branch(study, _PREDICTING))


Sampled = tuple[Floats, dict[str, Diagnosis], dict[str, Any]]


def _monitored(derived: Derived, z: Floats) -> dict[str, Floats]:
    """All that must converge: each parameter, and each derived quantity that varies."""
    x = derived.posterior.space.to_x(z)
    quantities = derived.quantities(x).items()
    varying = {
        derived.study._derived_label(n): v
        for n, v in quantities
        if np.isfinite(v).all() and np.ptp(v) > 1e-9 * np.abs(v).max()
    }
    return varying | labelled_draws(derived.posterior, x)


def _approximate(derived: Derived, peaks: Peaks) -> Sampled:
    result = approximate(derived.posterior, peaks, _branch(derived.study, _APPROXIMATING))
    diagnosis = Diagnosis(result.effective_draws, result.effective_draws, np.nan)
    sampler = {"method": "laplace", "pareto_k": result.pareto_k, "ess": result.effective_draws}
    diagnoses = dict.fromkeys(_monitored(derived, result.z), diagnosis)
    return result.z[None], diagnoses, {"converged": result.trusted, "sampler": sampler}


def _sample(
    derived: Derived,
    peaks: Peaks,
    resumed: Checkpoint | None,
    checkpoint: Path | None,
    began: float,
    progress: Progress,
) -> Sampled:
    posterior, settings = derived.posterior, derived.study._tables.fit
    sampler = Sampler(posterior, peaks, lambda z: _monitored(derived, z), progress)
    posterior.solves[:] = resumed.solves if resumed else 0
    run = resumed.run if resumed else sampler.begin()
    saved_at = -np.inf
    while True:
        now = time.perf_counter()
        if checkpoint and (run.finished or now - saved_at > _SECONDS_BETWEEN_CHECKPOINTS):
            state = Checkpoint(peaks, run, posterior.solves, now - began)
            write_checkpoint(checkpoint, derived.study._fingerprint(), state)
            saved_at = now
        if run.finished:
            break
        run = sampler.step(run)
    diagnoses = sampler.diagnose(run)
    worst = max(diagnoses, key=lambda name: diagnoses[name].shortfall(settings.ess))
    ensembles, walkers, _, size = run.draws.shape
    details = {
        "method": "mcmc",
        "moves": "hamiltonian" if run.hamiltonian else "independence and differential evolution",
        "ensembles": ensembles,
        "walkers": walkers,
        "thinning": run.thinning,
        "steps": run.evaluations,
        "max_steps": settings.max_steps,
        "required_ess": settings.ess,
        "ess": np.min([diagnosis.ess for diagnosis in diagnoses.values()]),
        "rhat": np.max([diagnosis.rhat for diagnosis in diagnoses.values()]),
        "worst": worst,
    }
    outcome = {"converged": diagnoses[worst].shortfall(settings.ess) <= 1, "sampler": details}
    return run.draws.reshape(ensembles, -1, size), diagnoses, outcome
