"""Comparing a claim with what epifit computes, and the verdict that follows."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

import epifit
from epifit.papers.published import Claim, Paper

REPRODUCES = "reproduces"
UNDER_A_READING = "reproduces under a stated reading"
DOES_NOT_REPRODUCE = "does not reproduce"
CANNOT_BE_CHECKED = "cannot be checked"
VERDICTS = (REPRODUCES, UNDER_A_READING, DOES_NOT_REPRODUCE, CANNOT_BE_CHECKED)

_MOST_SHOWN = 6


@dataclass(frozen=True)
class Outcome:
    """``holds`` is None where the check cannot decide. ``evidence`` supports the cause or reading,
    and ``published`` is for values that a check takes from the paper's tables.
    """

    holds: bool | None
    computed: str
    tolerance: str = ""
    evidence: str = ""
    published: str = ""

    def noting(self, evidence: str) -> "Outcome":
        return replace(self, evidence=evidence)


Check = Callable[[Paper, Claim], Outcome]


class Checks(dict[str, Check]):
    """A paper's checks by claim id. A claim with none cannot be checked."""

    def of(self, *ids: str) -> Callable[[Check], Check]:
        def register(check: Check) -> Check:
            self.update(dict.fromkeys(ids, check))
            return check

        return register

    def judge(self, paper: Paper, claim_id: str) -> dict[str, str]:
        """The claim's row of claims.csv."""
        claim = paper.claims[claim_id]
        outcome = self[claim_id](paper, claim) if claim_id in self else Outcome(None, "")
        if outcome.holds is None:
            verdict, cause = CANNOT_BE_CHECKED, claim.cause
        elif outcome.holds:
            verdict, cause = UNDER_A_READING if claim.reading else REPRODUCES, ""
        else:
            verdict, cause = DOES_NOT_REPRODUCE, claim.cause or "Not known."
        printed = claim.claim if claim.value is None else shown(claim.value)
        return {
            "paper": paper.name,
            "id": claim_id,
            "published": _bracketed(outcome.published or printed),
            "computed": _bracketed(outcome.computed),
            "verdict": verdict,
            "where": claim.where,
            "claim": claim.claim,
            "tolerance": outcome.tolerance,
            "reading": claim.reading,
            "cause": cause,
            "evidence": outcome.evidence,
        }


def _bracketed(text: str) -> str:
    """A spreadsheet takes a list or formula that starts with a minus sign for its own formula."""
    return f"({text})" if text.startswith("-") and " " in text else text


def shown(value: Any, digits: int = 10) -> str:
    if isinstance(value, str | sympy.Basic):
        return str(value).replace("**", "^")
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {shown(item, digits)}" for key, item in value.items())
    if isinstance(value, int | float | np.number):
        return f"{value:z.{digits}g}"
    items = list(value)
    nested = not np.isscalar(items[0]) and not isinstance(items[0], sympy.Basic)
    return ("; " if nested else ", ").join(shown(item, digits) for item in items)


def close(
    computed: ArrayLike, published: ArrayLike, *, absolute: float = 0.0, relative: float = 0.0
) -> Outcome:
    """Whether every published number is within one of the two tolerances of the computed one."""
    ours, theirs = np.asarray(computed, float).ravel(), np.asarray(published, float).ravel()
    gaps = np.abs(ours - theirs) / (np.maximum(np.abs(ours), 1e-300) if relative else 1)
    agree = gaps <= (relative or absolute)
    kind = "relative" if relative else "absolute"
    text = shown(ours)
    if len(ours) > _MOST_SHOWN:
        text = f"{agree.sum()} of {len(ours)} agree; the largest {kind} gap is {gaps.max():.2g}"
    tolerance = f"{relative or absolute:g} {kind}" if relative or absolute else "exact"
    return Outcome(bool(agree.all()), text, tolerance)


def close_in_full(computed: ArrayLike, published: ArrayLike, **tolerance: float) -> Outcome:
    """As `close` for a long table: every number is listed, and their summary is the evidence."""
    outcome = close(computed, published, **tolerance)
    return replace(
        outcome,
        computed=shown(np.asarray(computed)),
        published=shown(np.asarray(published)),
        evidence=f"{outcome.computed}.",
    )


def close_to_formula(
    computed: float, paper: Paper, claim: Claim, values: Mapping[str, float] | None = None
) -> Outcome:
    """Whether the claim's formula gives the computed number at the paper's values."""
    printed = paper.number(claim.value, values)
    outcome = close(computed, printed, relative=1e-9)
    return replace(outcome, published=f"{claim.value} = {shown(printed)}")


def identical(computed: Sequence[Any], published: Sequence[Any]) -> Outcome:
    """Whether formulas are the same functions. Unequal ones differ at almost any point."""
    generator, agree = random.Random(0), []
    for ours, theirs in zip(computed, published, strict=True):
        symbols = sorted((ours - theirs).free_symbols, key=str)
        points = [
            {s: sympy.Float(generator.uniform(0.1, 1), 60) for s in symbols} for _ in range(3)
        ]
        agree.append(all(abs((ours - theirs).xreplace(point)) < 1e-40 for point in points))
    text = shown(computed)
    if len(text) > 120:
        text = f"{sum(agree)} of {len(agree)} formulas are identical"
    return Outcome(all(agree), text, "equal to 40 digits at three random points")


def at_rest(paper: Paper, point: Mapping[str, float]) -> Outcome:
    slopes = {f"{state}' =": paper.number(slope, point) for state, slope in paper.slopes.items()}
    moving = {name: slope for name, slope in slopes.items() if abs(slope) > 1e-8}
    return Outcome(not moving, shown(moving, 7) or "at rest", "every rate of change under 1e-08")


def threshold_at_one(paper: Paper, scaled: str, values: Mapping[str, float]) -> Outcome:
    """Whether the disease-free point is stable just when R0, a multiple of ``scaled``, is < 1."""
    model = paper.model.with_values(values)
    unit = paper.number(scaled) / (epifit.analyze(model).R0.value or np.nan)
    found = {}
    for r0 in (0.5, 0.99, 1.01, 2):
        equilibria = epifit.analyze(model, values={scaled: unit * r0}).equilibria
        found[r0] = next((e.stability for e in equilibria if e.kind == "disease-free"), "absent")
    return Outcome(
        all(kind == ("stable" if r0 < 1 else "unstable") for r0, kind in found.items()),
        ", ".join(f"{kind} at R0 = {r0}" for r0, kind in found.items()),
        "the sign of the top eigenvalue",
    )


def direction(values: ArrayLike) -> str:
    """How values move along their first axis: up or down only if strictly so everywhere."""
    steps = np.diff(values, axis=0)
    return "up" if np.all(steps > 0) else "down" if np.all(steps < 0) else "mixed"
