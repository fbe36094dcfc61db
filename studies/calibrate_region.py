"""Calibrate one region from its data files: python calibrate_region.py [FILE REGION START END]

With no arguments it fits the 1918 Baltimore series, which is installed with epifit.
"""

import sys

import epifit

if len(sys.argv) == 5:
    file, region, start, end = sys.argv[1:]
    study = epifit.make_study(file, "seir", region=region, start=start, end=end)
else:
    study = epifit.load_study("baltimore-1918")

print(epifit.prior_predictive(study))
fit = epifit.fit(study)
print(fit)
print(fit.goodness())

folder = fit.save("calibration")
epifit.write_report(fit, folder / "report.html")
print(f"Edit {folder / 'study.toml'} to change the priors, and fit that.")
sys.exit(0 if fit.converged else 3)
