"""What a list of names shows about the things that it names."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from jaxscore._tables.words import chemistry
from jaxscore._tables.words.lineages import is_domain, is_lineage, split_lineage

_MOST = 0.6  # leaves room for "other", "unclassified" and the like

_SEQUENCE_VARIANT = re.compile(r"(z?otu|asv|esv|denovo|sgb)[\W_]?\d+([\W_].*)?|[acgtn]{30,}", re.I)
_HASH = re.compile(r"X?[0-9a-f]{32}")
_REST = re.compile(
    r".*un(classified|assigned|identified|mapped|cultured).*|-1|na|root|no.?hits?|"
    r"(others?|rest|remainder|unknown|rare|low.?abundance)([\W_](taxa|genera|species|reads))?\W*",
    re.IGNORECASE,
)
_ACCESSION = re.compile(
    r"((ko:)?K\d{5}|(ko|map|M|PF|TIGR)\d{5}|COG\d{4}|GO:\d{7}|ENS[A-Z]*[GT]\d{11}|GC[AF]_\d{9}|"
    r"(EC:?\s?)?\d\.\d+\.\d+\.[\d-]+|[0-9a-f]{32}|"
    r"(?i:seq|sv|taxon|taxa|genus|species|sp|gene|feature|bin|mag|motu)[\W_]?\d+)([\W_].*)?"
)
_FUNCTION = re.compile(r"UniRef\d+_.*|[^\s:]*(PWY|RXN).*|UNMAPPED|UNINTEGRATED|UNGROUPED")
_MICROBE = re.compile(
    r"\[?[A-Z][a-z]*(aceae|ales|bacter(ia|ium|iota)?|coccus|bacillus|monas|ella|oides|myces|mycota|"
    r"vibrio|spira|etes|icutes|idium|ococcus|philus|virus|archaeota|dota|plasma|ichia|ansia|uria|"
    r"autia|eria|thrix|microbia)\]?([\W_].*)?"
)
_NUMBERED = re.compile(r"(\D*?)[\W_]?\d.*")
# The stems of numbered parts, as in x1, x2, x3 or EM1, EM2, EM3.
_PART_STEM = re.compile(
    r"[a-rt-z]?|pc|em|sp|spp|fa|phi|.*(part|comp|var|col|tax|otu|asv|spec|feat|gene|clu|type|class|"
    r"cat|phase|cell|peak|band|bin|size|dim|frac|prop|share|topic|factor|member|elem|min|item|"
    r"count|val|state|source|allele|strain|clone|lin|group|mod|met|party|axis|coord|unnamed).*"
)
_SAMPLE_STEM = re.compile(r"s|sam|samp|smp|sample|[sed]r[rsx]|gsm|sam[ned]a?|subject|patient|site")


def evident_parts(names: Sequence[str]) -> str | None:
    """What the names are, if no one would give them to samples."""
    if _most(is_lineage, names):
        return "lineages"
    if _most(_SEQUENCE_VARIANT.fullmatch, names):
        return "sequence variants"
    if _most(_FUNCTION.fullmatch, names):
        return "genes or pathways"
    return "chemical formulas" if are_chemical(names) else None


def likely_parts(names: Sequence[str]) -> str | None:
    """What the names are, if they would be odd for samples."""
    if _most(_ACCESSION.fullmatch, names) or _most(_FUNCTION.fullmatch, names, 0.3):
        return "accessions of genes or taxa"
    return "names of microbes" if _most(_MICROBE.fullmatch, names, 0.3) else None


def are_variants(names: Sequence[str]) -> bool:
    """Whether these are sequences, or their hashes or numbers, no two of which share a read."""
    return _most(lambda name: _SEQUENCE_VARIANT.fullmatch(name) or _HASH.fullmatch(name), names)


def may_be_a_taxon(name: str) -> bool:
    """Whether `name` could stand among lineages, for a taxon or for what has none."""
    patterns = _SEQUENCE_VARIANT, _HASH, _MICROBE, _REST
    is_steps = len(split_lineage(name)) > 1 or "__" in name or is_domain(name)
    return is_steps or any(pattern.fullmatch(name) for pattern in patterns)


def are_chemical(names: Sequence[str]) -> bool:
    """Samples may be lettered B, C and F, so three formulas must be longer than that."""
    formulas = [name for name in names if chemistry.is_chemical(name)]
    distinct = {chemistry.element(name) or name for name in formulas}
    longer = sum(len(formula) > 1 for formula in distinct)
    is_enough = longer >= 3 or sum(map(chemistry.is_oxide, formulas)) >= 2
    return is_enough and len(formulas) >= _MOST * len(names)


def are_numbered(names: Sequence[str]) -> bool:
    return _most(_NUMBERED.fullmatch, names)


def are_a_series(names: Sequence[str]) -> bool:
    return _series_stem(names) is not None


def are_numbered_as_samples(names: Sequence[str]) -> bool:
    """Whether the names are a series like S1, S2, S3 or SRR062736, SRR062725."""
    return bool(_SAMPLE_STEM.fullmatch(_series_stem(names) or ""))


def are_a_series_of_unknown_things(names: Sequence[str]) -> bool:
    """Whether the names are a series like pond1, pond2, pond3, and not one like x1, x2, x3."""
    stem = _series_stem(names)
    return stem is not None and not _PART_STEM.fullmatch(stem)


def are_a_series_of_parts(names: Sequence[str]) -> bool:
    """Whether the names are a series like cluster1, cluster2, cluster3. A letter says nothing."""
    stem = _series_stem(names) or ""
    return len(stem) > 2 and bool(_PART_STEM.fullmatch(stem))


def _series_stem(names: Sequence[str]) -> str | None:
    stems = Counter(found[1].lower() for found in map(_NUMBERED.fullmatch, names) if found)
    for stem, count in stems.most_common(1):
        if count >= max(3, _MOST * len(names)):
            return stem
    return None


def _most(test: Callable[[str], object], names: Sequence[str], share: float = _MOST) -> bool:
    return sum(bool(test(name)) for name in names) >= max(2, share * len(names))
