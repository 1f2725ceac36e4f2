"""The von Mises-Fisher distribution, as an envelope that accepts every proposal."""

import numpy as np

from jaxscore._montecarlo.sampling.rejection import Envelope


def von_mises_fisher(A: np.ndarray, eta: np.ndarray) -> Envelope | None:
    """Serve exp(eta'z + z'Az) when z'Az is constant and there is a mean direction."""
    concentration = np.linalg.norm(eta)
    if np.ptp(np.linalg.eigvalsh(A)) > 1e-7 or concentration < 1e-3:
        return None
    from scipy.stats import vonmises_fisher  # slow to import

    law = vonmises_fisher(eta / concentration, concentration)
    return lambda rng, size: (law.rvs(size, random_state=rng), np.zeros(size))
