"""Whether a fitted model describes its data: part by part, and as a whole."""

from jaxscore._fits.checking import FitCheck, check_fit
from jaxscore._fits.goodness import GoodnessOfFit, goodness_of_fit

__all__ = ["FitCheck", "GoodnessOfFit", "check_fit", "goodness_of_fit"]
