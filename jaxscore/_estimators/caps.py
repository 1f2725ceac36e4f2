"""Choosing the cap of a weight from the data."""

from jaxscore._engine.problem import Problem


def choose_cap(problem: Problem) -> float | None:
    return problem.survey.smallest_z(0.5)
