"""Random declarations. benchmarks/guards.py runs many more, and reports the rates."""

import pytest

from benchmarks.grammar import outcome, random_case


@pytest.mark.parametrize("seed", range(4))
def test_right_or_warned_and_quiet_if_sound(seed):
    case = random_case(seed)
    for n in (300, 3000, 30_000):
        found = outcome(case, n)
        assert found.is_right or found.said, case.title
        assert not (case.is_sound and found.said), case.title
