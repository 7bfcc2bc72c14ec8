"""Smooth and segmented hazard surfaces over age, period and cohort."""

import lazy_loader

__version__ = "0.1.0"

# Each name in __init__.pyi is imported when it is first used, so that `lexisgrid --help` does
# not wait for the numerical libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
