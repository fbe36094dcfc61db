"""One module per publisher. See ``epifit.datasets.publishers`` for what a module provides."""
