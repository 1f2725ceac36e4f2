"""Score matching on the sphere and the simplex.

Declare an unnormalised log-density as a `Model`, and `fit` it to a table of compositions or
directions. The public names are listed in `__init__.pyi`. They load on first use, so importing
the package does not import JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
