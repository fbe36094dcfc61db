"""Four views of one fit's uncertainty, and a comparison of two models."""

import epifit

fit = epifit.fit("boarding-school")
print(fit)
print(f"Chance that R0 is above 3: {(fit.draws('R0') > 3).mean():.0%}")

# The same interval without the priors, and by the fast approximation.
print(epifit.profile_likelihood(fit, "beta"))
print(epifit.fit("boarding-school", method="laplace").summary().loc["beta"])

# Which parameter drives the peak, within its 95% interval?
table = fit.summary()
ranges = {name: tuple(table.loc[name, ["q025", "q975"]]) for name in ("beta", "gamma")}
print(epifit.sensitivity("sir", ranges, days=14, values={"N": 763}, output="I"))

# Would a latent stage predict the data better?
with_latency = {
    "model": {"name": "seir"},
    "parameters": {
        "N": 763,
        "beta": {"prior": "lognormal(log(3), 0.5)"},
        "sigma": {"prior": "lognormal(log(1.5), 0.5)"},
        "gamma": {"prior": "lognormal(log(0.5), 0.5)"},
        "phi_inv": {"prior": "exponential(5)"},
    },
    "data": {"source": "boarding-school"},
    "observe": {"in_bed": {"stock": "I", "noise": "negbin(phi_inv)"}},
}
print(epifit.compare_fits({"SIR": fit, "SEIR": epifit.fit(with_latency)}).to_string())
