"""What vaccination averted, and what more of it would: python compare_vaccination.py [FIT]

FIT is a saved fit of seir_doses, such as that of delhi-2021. Without one, this fits a synthetic
outbreak in a town of a million.
"""

import sys

import numpy as np
import pandas as pd

import epifit


def synthetic_fit():
    days, doses = np.arange(1, 85), {"dose1": 4000, "dose2": 2000}
    truth = {"R_basic": 1.6, "onsets_start": 100, **doses}
    onsets = ["onset0", "onset1", "onset2"]
    solved = epifit.simulate("seir_doses", days, values=truth, outputs=onsets)
    mean = 0.2 * solved[onsets].sum(axis=1)
    cases = np.random.default_rng(1).negative_binomial(50, 50 / (50 + mean))
    dates = pd.date_range("2021-03-01", periods=len(days))
    tables = {
        "title": "A synthetic outbreak",
        "model": {"name": "seir_doses"},
        "parameters": {
            "R_basic": {"prior": "lognormal(log(2), 0.5)"},
            "onsets_start": {"prior": "lognormal(log(100), 1)"},
            "ve1": {"prior": "beta(17, 23)"},
            "rho": {"prior": "beta(4, 16)"},
            "phi": {"prior": "lognormal(log(0.03), 1)"},
            "coverage1": 0,
            "coverage2": 0,
        },
        "observe": {"cases": {"flow": "rho * onset", "noise": "negbin(phi)"}},
    }
    data = pd.DataFrame({"date": dates, "cases": cases, **doses})
    return epifit.fit(epifit.load_study(tables, data=data))


fit = epifit.open_fit(sys.argv[1]) if len(sys.argv) > 1 else synthetic_fit()
scenarios = {
    "No vaccination": [
        {"parameter": "dose1", "set": 0, "from": "start"},
        {"parameter": "dose2", "set": 0, "from": "start"},
    ],
    "Second doses twice as fast": [{"parameter": "dose2", "scale": 2, "from": "start"}],
}
forecast = epifit.project(fit, days=28, scenarios=scenarios, outputs=["death"])
print(forecast)
folder = forecast.save("vaccination")
epifit.write_report(forecast, folder / "report.html")
