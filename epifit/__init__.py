"""Calibrate compartmental epidemic models to regional case and vaccination data.

The public names are those in ``__init__.pyi``; every submodule is private. They load on first use,
which keeps ``epifit --help`` quick.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
