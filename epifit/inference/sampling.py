"""Independent ensembles, warmed up and then run in rounds until they converge or reach the cap.

Each round of each ensemble has its own seed, and all else that matters is in `Run`. So the draws
do not depend on the number of threads, or on whether the run was interrupted.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from epifit.base.arrays import Floats
from epifit.base.progress import Progress
from epifit.base.threads import map_in_threads
from epifit.inference.bend import Bend, loose_columns
from epifit.inference.convergence import Diagnosis, diagnose
from epifit.inference.ensemble import (
    Ensemble,
    advance,
    gradient_free_ensemble,
    hamiltonian_ensemble,
)
from epifit.inference.guide import cheapest_guide
from epifit.inference.optimise import Peaks
from epifit.inference.posterior import Posterior
from epifit.inference.tuning import refit

Quantities = Callable[[Floats], dict[str, Floats]]  # z (draws, dimensions) -> each (draws,)

_SAMPLING = 1  # the seed's first branch; 0 is the optimiser's
_MOST_DIMENSIONS_WITHOUT_GRADIENTS = 16
_POOR_CHANCE = 0.2
_GRADIENT_FREE_WINDOWS = [16, 32]
_HAMILTONIAN_WINDOWS = [6, 8, 12, 20, 8]  # the last tunes only the step size
_FIRST_DRAWS = 32
_STUCK_STEPS = 24
_LONGEST_ROUND = 2_000  # evaluations per walker between checkpoints


@dataclass
class Run:
    """Attributes:
    windows: The lengths of the warm-up windows still to come.
    draws: Kept so far, (ensembles, walkers, steps, dimensions), one for each ``thinning`` steps.
    due: How many draws per walker to have at the next check.
    """

    ensembles: list[Ensemble]
    windows: list[int]
    rounds: int = 0
    draws: Floats = field(default_factory=lambda: np.empty((0, 0, 0, 0)))
    thinning: int = 1
    due: int = _FIRST_DRAWS
    warm_evaluations: int = 0
    finished: bool = False

    @property
    def hamiltonian(self) -> bool:
        return bool(self.ensembles[0].step)

    @property
    def evaluations(self) -> int:
        return max(ensemble.evaluations for ensemble in self.ensembles)


def _longest_stall(run: Run) -> int:
    """The most steps in a row for which any walker stayed put."""
    moved = np.diff(run.draws[..., 0], prepend=np.nan) != 0
    steps = np.arange(moved.shape[-1])
    return int((steps - np.maximum.accumulate(steps * moved, axis=-1)).max()) * run.thinning


class Sampler:
    def __init__(
        self, posterior: Posterior, peaks: Peaks, quantities: Quantities, progress: Progress
    ) -> None:
        self.posterior, self.peaks = posterior, peaks
        self.quantities, self.progress = quantities, progress
        self.settings = posterior.study._tables.fit
        stiff_before = posterior.solves[1]
        posterior.log_density(peaks.z[:1])
        on_kernel = posterior.solves[1] == stiff_before
        self.has_gradients = posterior.predictor.system.has_gradients and on_kernel
        self.has_gradients &= (
            posterior.space.size > 1
        )  # a path at constant speed needs room to turn
        self.guide = cheapest_guide(posterior, peaks, has_gradients=self.has_gradients)
        # Pointwise results are stored for each draw, so long data keep fewer.
        self.most_draws = max(4 * self.settings.ess, 8192 if posterior.observations < 300 else 4096)
        self.diagnoses: dict[str, Diagnosis] = {}
        self._diagnosed: Floats | None = None

    def begin(self) -> Run:
        small = self.posterior.space.size <= _MOST_DIMENSIONS_WITHOUT_GRADIENTS
        return self._fresh_run(hamiltonian=self.has_gradients and not small, rounds=0)

    def step(self, run: Run) -> Run:
        """One round."""
        run = self._warm_up(run) if run.windows else self._draw(run)
        if run.windows and run.evaluations >= self.settings.max_steps:
            return replace(run, windows=[])
        return run

    def diagnose(self, run: Run) -> dict[str, Diagnosis]:
        if self._diagnosed is not run.draws:
            quantities = self._quantities(run)
            self.diagnoses = {name: diagnose(draws) for name, draws in quantities.items()}
            self._diagnosed = run.draws
        return self.diagnoses

    def _quantities(self, run: Run) -> dict[str, Floats]:
        flat = self.quantities(run.draws.reshape(-1, run.draws.shape[3]))
        return {name: values.reshape(run.draws.shape[:3]) for name, values in flat.items()}

    def _seed(self, rounds: int, ensemble: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.settings.seed, spawn_key=(_SAMPLING, rounds, ensemble))

    def _fresh_run(self, *, hamiltonian: bool, rounds: int, evaluations: int = 0) -> Run:
        """Rival peaks get ensembles of their own, so that R-hat shows if they do not mix."""
        space = self.posterior.space
        bend = Bend.flat(loose_columns(space, self.peaks.covariances[0]), space.size)
        make: Callable[..., Ensemble] = (
            functools.partial(hamiltonian_ensemble, bend=bend)
            if hamiltonian
            else gradient_free_ensemble
        )

        def ensemble(index: int) -> Ensemble:
            peak = index % len(self.peaks.z)
            rng = np.random.default_rng(self._seed(rounds, index))
            made = make(self.posterior, self.peaks.z[peak], self.peaks.covariances[peak], rng=rng)
            return replace(made, evaluations=evaluations)

        ensembles = map_in_threads(ensemble, range(self.settings.ensembles))
        windows = _HAMILTONIAN_WINDOWS if hamiltonian else _GRADIENT_FREE_WINDOWS
        return Run(ensembles, list(windows), rounds + 1)

    def _warm_up(self, run: Run) -> Run:
        steps, *later = run.windows
        steps = min(steps, max(self.settings.max_steps - run.evaluations, 2))
        self.progress(
            f"Warming up: {run.evaluations:,} of at most {self.settings.max_steps:,} steps"
        )

        def window(index: int) -> tuple[Ensemble, Floats]:
            seed = self._seed(run.rounds, index)
            return advance(
                self.posterior, self.guide, run.ensembles[index], steps, seed, adapt=True
            )

        advanced = map_in_threads(window, range(len(run.ensembles)))
        ensembles = [ensemble for ensemble, _ in advanced]
        if later or not run.hamiltonian:
            ensembles = self._refitted(
                ensembles, [p for _, p in advanced], run.rounds, len(later) <= 2
            )
        run = Run(ensembles, later, run.rounds + 1)
        run.warm_evaluations = run.evaluations
        # Checks are not free, and about three draws at best make one effective draw.
        walkers = sum(len(ensemble.z) for ensemble in ensembles)
        run.due = max(_FIRST_DRAWS, min(3 * self.settings.ess, self.most_draws) // walkers)
        poor = np.median([ensemble.chance for ensemble in ensembles]) < _POOR_CHANCE
        return (
            self._with_gradients(run)
            if poor and not later and self._could_use_gradients(run)
            else run
        )

    def _could_use_gradients(self, run: Run) -> bool:
        return (
            self.has_gradients and not run.hamiltonian and run.evaluations < self.settings.max_steps
        )

    def _with_gradients(self, run: Run) -> Run:
        return self._fresh_run(hamiltonian=True, rounds=run.rounds, evaluations=run.evaluations)

    def _draw(self, run: Run) -> Run:
        have = run.draws.shape[2]
        per_draw = run.thinning * max(e.length / e.step if e.step else 1 for e in run.ensembles)
        allowed = min(_LONGEST_ROUND, self.settings.max_steps - run.evaluations)
        count = int(
            np.clip(allowed / min(per_draw, 200 * run.thinning), 1 if have else 8, run.due - have)
        )

        def sample(index: int) -> tuple[Ensemble, Floats]:
            seed, steps = self._seed(run.rounds, index), count * run.thinning
            after, path = advance(
                self.posterior, self.guide, run.ensembles[index], steps, seed, adapt=False
            )
            # The mix of moves follows the chance, which must stay fixed after warm-up.
            after = replace(after, chance=run.ensembles[index].chance)
            return after, path[run.thinning - 1 :: run.thinning].swapaxes(0, 1)

        ensembles, paths = zip(*map_in_threads(sample, range(len(run.ensembles))), strict=True)
        draws = np.concatenate([run.draws, np.array(paths)], axis=2) if have else np.array(paths)
        run = replace(run, ensembles=list(ensembles), draws=draws, rounds=run.rounds + 1)
        if run.evaluations >= self.settings.max_steps:
            return replace(run, finished=True)
        return self._check(run) if draws.shape[2] >= run.due else run

    def _check(self, run: Run) -> Run:
        diagnoses = self.diagnose(run).values()
        shortfall = max(diagnosis.shortfall(self.settings.ess) for diagnosis in diagnoses)
        self.progress(
            f"Sampling: R-hat {max(d.rhat for d in diagnoses):.3f}, effective draws "
            f"{min(d.ess for d in diagnoses):,.0f} of {self.settings.ess:,}, "
            f"{run.evaluations:,} of at most {self.settings.max_steps:,} steps"
        )
        if shortfall <= 1:
            return replace(run, finished=True)
        steps = run.draws.shape[2] * run.thinning
        if self._could_use_gradients(run) and steps >= 256 and steps * shortfall > 1500:
            return self._with_gradients(run)
        spent = run.evaluations - run.warm_evaluations
        room_to_restart = run.evaluations < self.settings.max_steps / 2
        hopeless = shortfall > 4 or (shortfall > 1.5 and _longest_stall(run) >= _STUCK_STEPS)
        if hopeless and spent > run.warm_evaluations / 2 and room_to_restart:
            return self._adapt_again(run)
        due = int(np.ceil(run.draws.shape[2] * np.clip(1.15 * shortfall, 1.25, 2.0)))
        if due * run.draws.shape[0] * run.draws.shape[1] > 1.5 * self.most_draws and due >= 64:
            thinned = run.draws[:, :, (run.draws.shape[2] - 1) % 2 :: 2]
            return replace(run, draws=thinned, thinning=2 * run.thinning, due=due // 2 + 1)
        return replace(run, due=due)

    def _adapt_again(self, run: Run) -> Run:
        """Far from converging: what was drawn becomes more warm-up, and is then dropped."""
        return Run(
            self._refitted(run.ensembles, list(run.draws.swapaxes(1, 2)), run.rounds, True),
            [10],
            run.rounds + 1,
        )

    def _refitted(
        self, ensembles: list[Ensemble], paths: list[Floats], rounds: int, scout: bool
    ) -> list[Ensemble]:
        """Ensembles that began at the same peak pool what they have seen."""
        refitted, peaks = list(ensembles), min(len(self.peaks.z), len(ensembles))
        for peak in range(peaks):
            seed = self._seed(rounds, len(ensembles) + peak) if scout else None
            refitted[peak::peaks] = refit(
                self.guide, ensembles[peak::peaks], paths[peak::peaks], seed
            )
        return refitted
