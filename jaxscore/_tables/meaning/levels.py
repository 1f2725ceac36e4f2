"""Where a rank is in lineages that do not name their ranks.

They usually have seven steps, from the domain to the species, but PR2 has nine and others skip or
add one. The codes of nomenclature fix the endings of orders and families, so those show which.
"""

from collections import Counter

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.messages import listing
from jaxscore._tables.request import Request
from jaxscore._tables.words.lineages import (
    PREFIX,
    Lineage,
    depth_of,
    is_domain,
    prefix_of,
    shift_of,
    usual_level,
)

_USUAL_STEPS = 7
_NEARLY_ALL = 0.9


def depths_of(rank: str, lineages: list[Lineage], request: Request) -> list[int | None]:
    """For each lineage, how many steps lead to its taxon of `rank`. A guess is refused."""
    depths = [depth_of(rank, lineage) for lineage in lineages]
    bare = {
        j: one for j, one in enumerate(lineages) if len(one) > 1 and not any(map(prefix_of, one))
    }
    if rank not in PREFIX or not bare:
        return depths
    level = usual_level(rank)
    have_domains = 2 * sum(is_domain(one[0]) for one in bare.values()) > len(bare)
    if level == 1 and have_domains:
        return depths
    shifts = {j: shift for j, one in bare.items() if (shift := shift_of(one)) is not None}
    deepest = max(map(len, bare.values()))
    if shifts:
        are_usual = 2 * sum(shift == 0 for shift in shifts.values()) > len(shifts)
    else:
        are_usual = deepest == _USUAL_STEPS or (have_domains and deepest < _USUAL_STEPS)
    if not are_usual and 2 * len(bare) > sum(len(one) > 1 for one in lineages):
        raise _which_level(rank, bare, shifts)
    # The few that differ, as eukaryotes do in SILVA, go by their own endings or have no such rank.
    odd = [j for j, one in bare.items() if shifts.get(j, len(one) > _USUAL_STEPS + 1)]
    if odd and level >= usual_level("order"):
        request.notes.append(
            f"placed {len(odd)} lineages with unusual steps by their names' endings"
        )
        for j in odd:
            depths[j] = depth_of(str(level + shifts[j]), bare[j]) if j in shifts else None
    return depths


def _which_level(rank: str, bare: dict[int, Lineage], shifts: dict[int, int]) -> BadArgument:
    example = max((bare[j] for j in shifts or bare), key=len)
    steps = listing((f"{i} {step!r}" for i, step in enumerate(example, start=1)), len(example))
    remedy = Phrase("pass the number of the level that you want as {rank=}")
    for shift, count in Counter(shifts.values()).most_common(1):
        level = usual_level(rank) + shift
        if count < _NEARLY_ALL * len(shifts):
            remedy = Phrase(
                "as they differ among themselves, pass a {taxonomy=} that names its ranks"
            )
        elif 0 < level <= len(example):
            remedy = Phrase(
                "pass the number of the level, which by the names' endings is {rank=}, as for {!r}",
                example[level - 1],
                rank=level,
            )
    return BadArgument(
        f"The lineages do not name their ranks and are not the usual seven from domain to species, "
        f"so which step is the {rank} would be a guess. One has the levels {steps}.",
        remedy,
    )
