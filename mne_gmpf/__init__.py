"""Find the dipolar sources of MEG and EEG with a Gibbs multiple particle filter."""

from importlib.metadata import version as _version

import lazy_loader as _lazy

# The names in __init__.pyi are imported on first use, so that the command can give its
# help without loading MNE and Numba
__getattr__, _names, __all__ = _lazy.attach_stub(__name__, __file__)
__version__ = _version("mne-gmpf")


def __dir__() -> list[str]:
    return sorted({*_names(), *(name for name in globals() if name.startswith("__"))})
