"""The closed forms of Scealy and Wood (2023), in plain NumPy.

They share no code with the rest of the package and do not use JAX, so they are an independent
check on the automatic derivatives. To fit a model, use `jaxscore.fit`.
"""

from jaxscore.reference._dirichlet import dirichlet
from jaxscore.reference._form import ClosedForm
from jaxscore.reference._hybrid import hybrid

__all__ = ["ClosedForm", "dirichlet", "hybrid"]
