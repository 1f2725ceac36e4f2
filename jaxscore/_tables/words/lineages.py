"""Taxonomic lineages, as QIIME, SILVA, MetaPhlAn, Kraken and mothur spell them."""

import re
from collections.abc import Sequence

RANKS = ("domain", "phylum", "class", "order", "family", "genus", "species", "strain")
PREFIX = dict(zip(RANKS, "dpcofgst", strict=True)) | {"kingdom": "k", "superkingdom": "d"}

TOP_DOWN = "dkpcofgst"

Lineage = tuple[str, ...]

# R turns the separators into points, which count only before the prefix of a rank.
_SEPARATOR = re.compile(r"[;|]|[.,](?=\s?[a-z]__)|\.(?=D_\d+__)|,(?=[dkpcofgs]:)")
_PREFIXED = re.compile(r"(?:([a-z]+)__|D_\d+__|__|([dkpcofgs]):)(.*)", re.DOTALL)
_CONFIDENCE = re.compile(r"\(\d{1,3}(\.\d+)?\)$")
_UNNAMED = re.compile(r"|<?na>?|nan|none|other|unknown|un(classified|assigned|identified)", re.I)
_DOMAIN = re.compile(
    r"([dk]:)?(Bacteria|Archaea|Eukary(ot)?a|Fungi|Viruses|Metazoa|Animalia|Plantae|Viridiplantae)"
)
# The endings that the codes of nomenclature give to these ranks.
_ENDINGS = {
    "order": re.compile(r"[A-Z][a-z]+ales"),
    "family": re.compile(r"[A-Z][a-z]+(aceae|idae)"),
}
_RANK_CODE = re.compile(r"[URDKPCOFGS]\d*|-")


def split_lineage(text: str) -> Lineage:
    steps = [_CONFIDENCE.sub("", step.strip()) for step in _SEPARATOR.split(text.rstrip("; "))]
    return tuple(steps[1:] if len(steps) > 1 and steps[0].lower() == "root" else steps)


def top_down(lineage: Lineage) -> Lineage:
    """Some tools start with the species."""
    first, last = (TOP_DOWN.find(prefix_of(step) or "?") for step in (lineage[0], lineage[-1]))
    ends_in_domain = not any(map(prefix_of, lineage)) and is_domain(lineage[-1])
    is_reversed = first > last >= 0 or (ends_in_domain and not any(map(is_domain, lineage[:-1])))
    return lineage[::-1] if is_reversed and lineage[0].lower() != "cellular organisms" else lineage


def is_domain(step: str) -> bool:
    return bool(_DOMAIN.fullmatch(_bare(step)))


def usual_level(rank: str) -> int:
    """Counted from 1. Databases disagree on whether Bacteria is a domain or a kingdom."""
    return 1 + TOP_DOWN.replace("k", "").index(PREFIX[rank].replace("k", "d"))


def shift_of(lineage: Lineage) -> int | None:
    """How many steps later than usual its family or order comes, if an ending shows one."""
    shifts = [
        level - usual_level(rank)
        for rank in ("family", "order")
        for level, step in enumerate(lineage, start=1)
        if _ENDINGS[rank].fullmatch(_bare(step))
    ]
    families = [step for step in lineage if step.endswith("aceae")]
    if families and 0 not in shifts:  # -idae is also the ending of a subclass
        return lineage.index(families[0]) + 1 - usual_level("family")
    return 0 if 0 in shifts else next(iter(shifts), None)


def is_lineage(text: str) -> bool:
    """Whether `text` starts with a rank's prefix, or with a domain that more steps follow."""
    if re.match(r"(sk|[dkpcofgst]|D_\d)__", text):
        return True
    steps = split_lineage(text)
    return len(steps) > 1 and bool(_DOMAIN.fullmatch(steps[0]))


def endings(lineage: str) -> list[str]:
    """The ends of a lineage that name its taxon, shortest first. A species needs its genus."""
    starts = [0, *(found.end() for found in _SEPARATOR.finditer(lineage.rstrip("; ")))]
    steps = zip(starts, _SEPARATOR.split(lineage.rstrip("; ")), strict=True)
    return [lineage[start:].strip() for start, step in steps if _stands_alone(step.strip())][::-1]


def bare_taxa(lineage: str) -> list[str]:
    """The taxa along a lineage, without the prefixes of their ranks."""
    steps = filter(_stands_alone, split_lineage(lineage))
    return list(map(_bare, steps))


def with_deeper_parts(parts: Sequence[str]) -> list[str]:
    """The lineages among `parts` that another one goes on from."""
    steps = {part: _named_steps(part) for part in parts if is_lineage(part)}
    above = {own[:depth] for own in steps.values() for depth in range(1, len(own))}
    return [part for part, own in steps.items() if own in above]


def _named_steps(lineage: str) -> Lineage:
    return tuple(filter(_is_named, split_lineage(lineage)))


def _stands_alone(step: str) -> bool:
    name = step.rpartition("__")[2]
    return _is_named(step) and prefix_of(step) != "t" and not name[:1].islower()


def depth_of(rank: str, lineage: Lineage) -> int | None:
    """How many steps of `lineage` lead to a named taxon of `rank`, a word or a level from 1."""
    prefixes = list(map(prefix_of, lineage))
    if len(lineage) == 1 and not prefixes[0] and not _DOMAIN.fullmatch(lineage[0]):
        return None  # a bare name, such as ASV_1
    if rank not in PREFIX and len(rank) > 1 and rank in prefixes:
        depth = prefixes.index(rank) + 1
    elif rank not in PREFIX:
        depth = int(rank) if re.fullmatch("[0-9]{1,2}", rank) else 0
    elif any(prefixes):
        wanted = {"d": "dk", "k": "kd"}.get(PREFIX[rank], PREFIX[rank])
        depth = next((prefixes.index(letter) + 1 for letter in wanted if letter in prefixes), 0)
    else:
        depth = usual_level(rank)
    return depth if 0 < depth <= len(lineage) and _is_named(lineage[depth - 1]) else None


def rank_letter(text: str) -> str | None:
    """The prefix for a cell such as G or genus. Kraken's ranks in between, such as G1, get x."""
    if _RANK_CODE.fullmatch(text):
        return text.lower() if text.lower() in PREFIX.values() else "x"
    return PREFIX.get(text.lower())


def with_rank(taxon: str, rank: str) -> str:
    """A row of Kraken's report as a lineage of one step. U marks the unclassified reads."""
    return taxon if rank == "U" else f"{rank_letter(rank) or 'x'}__{taxon}"


def joined(ranks: Sequence[str], taxa: Sequence[str]) -> str:
    """The lineage that a table spreads over columns named Kingdom, Phylum and so on."""
    pairs = sorted(
        zip(ranks, taxa, strict=True), key=lambda pair: TOP_DOWN.index(PREFIX[pair[0].lower()])
    )
    return ";".join(
        taxon if _PREFIXED.fullmatch(taxon) else f"{PREFIX[rank.lower()]}__{taxon}"
        for rank, taxon in pairs
    )


def prefix_of(step: str) -> str:
    """The letter of a step's rank, or the name of a rank that has none, if it has one."""
    found = _PREFIXED.fullmatch(step)
    prefix = (found[1] or found[2] or "") if found else ""
    return "d" if prefix == "sk" else PREFIX.get(prefix, prefix)


def _bare(step: str) -> str:
    return found[3] if (found := _PREFIXED.fullmatch(step)) else step


def _is_named(step: str) -> bool:
    return not _UNNAMED.fullmatch(_bare(step))
