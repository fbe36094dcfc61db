"""What a paper prints, read from the bundled data, beside the model that it describes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pydantic
import sympy

import epifit
from epifit.analysis.overview import Analysis
from epifit.base.documents import Table, read_toml
from epifit.base.files import bundled
from epifit.model.model import Model
from epifit.model.parser import parse

TIGHT = 1e-13  # the tolerance of reference solutions
CLOCK = sympy.Symbol("t")


class Claim(Table):
    """One statement of a paper; data/papers/README.md describes the keys."""

    where: str
    claim: str
    value: Any = None
    given: dict[str, Any] = pydantic.Field(default_factory=dict)
    reading: str = ""
    cause: str = ""


@dataclass(frozen=True, eq=False)
class Paper:
    name: str
    title: str
    source: str
    model: Model
    shorthand: Mapping[str, str]
    tables: Mapping[str, Any]
    claims: Mapping[str, Claim]

    @functools.cached_property
    def analysis(self) -> Analysis:
        return epifit.analyze(self.model)

    @functools.cached_property
    def start(self) -> dict[str, float]:
        return self.solve([0]).iloc[0].to_dict()

    @functools.cached_property
    def slopes(self) -> dict[str, Any]:
        """Each state's rate of change in symbols, which is HPM's first-order term."""
        series = epifit.series_solution(self.model, "hpm", 1)
        formulas = series.to_sympy(symbolic=[*self.model.parameters, *self.model.states])
        states = {sympy.Symbol(f"{state}_0"): sympy.Symbol(state) for state in formulas}
        return {state: f.diff(CLOCK).xreplace(states) for state, f in formulas.items()}

    def solve(self, times: Any, **options: Any) -> pd.DataFrame:
        """`simulate` indexed by time, and as accurate as it can be unless a solver is named."""
        settings = options if "solver" in options else {"tolerance": TIGHT, **options}
        return epifit.simulate(self.model, times, **settings).set_index("t")

    def formula(self, printed: str | float) -> Any:
        return parse(printed).to_sympy({k: parse(v).to_sympy() for k, v in self.shorthand.items()})

    def number(self, formula: Any, values: Mapping[str, Any] | None = None) -> float:
        """A sympy or printed formula at the paper's parameters, updated with ``values``."""
        if not isinstance(formula, sympy.Basic):
            formula = self.formula(formula)
        given = {**self.model.parameters, **(values or {})}
        return float(formula.xreplace({sympy.Symbol(k): sympy.Float(v) for k, v in given.items()}))

    def point(self, table: str, values: Mapping[str, Any] | None = None) -> dict[str, float]:
        """A state that the paper gives as formulas."""
        return {state: self.number(size, values) for state, size in self.tables[table].items()}


def load_paper(name: str) -> Paper:
    document = read_toml(bundled("data") / "papers" / f"{name}.toml")
    return Paper(
        name,
        document["title"],
        document["source"],
        epifit.load_model(document["model"]).with_values(preset=document["preset"]),
        document.get("shorthand", {}),
        document["tables"],
        {key: Claim.parse(claim, f"claims.{key}") for key, claim in document["claims"].items()},
    )
