"""From a study to a posterior: priors, observation, optimising, sampling and the saved fit."""
