"""The names that people give to rows and columns that are not parts."""

import re

_IDS = re.compile(
    r"(sample|subject|individual|patient|participant|specimen|person|row)s?"
    r"(ids?|names?|no|nr|number|code)?|ids?|names?|index|unnamed0"
)
_ENDS_IN_ID = re.compile(r"[\W_](id|Id|ID)$|[a-z](Id|ID)$")  # plot_id and PlotID, but not Lipid
_TAXA = re.compile(r"(z?otu|asv|feature|taxon|taxa|clade)s?(ids?|names?)?")
_LINEAGES = re.compile(
    r"taxonomy|(consensus)?lineage|domain|kingdom|phylum|class|order|family|genus|species"
)
_TOTALS = re.compile(r"(grand|row|column)?(total|sum)s?(reads|counts?)?|mean|average|median")
_DESCRIPTORS = re.compile(
    r"year|month|week|day|date|time|timepoint|visit|age|sex|gender|bmi|height|weight|group|"
    r"treatment|condition|status|cohort|batch|block|run|rep|replicate|site|plot|station|location|"
    r"depth|elevation|altitude|lat|latitude|lon|long|longitude|ph|temp|temperature|dose|label|"
    r"reads|librarysize|numotus|no|nr"
)


def names_ids(name: str) -> bool:
    return _matches(_IDS, name) or names_taxa(name) or bool(_ENDS_IN_ID.search(name))


def names_taxa(name: str) -> bool:
    return _matches(_TAXA, name)


def names_lineage(name: str) -> bool:
    return _matches(_LINEAGES, name)


def names_total(name: str) -> bool:
    return _matches(_TOTALS, name)


def names_descriptor(name: str) -> bool:
    return _matches(_DESCRIPTORS, name) or names_ids(name) or names_total(name)


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    """Compare without case, punctuation or a unit in brackets."""
    return bool(pattern.fullmatch(re.sub(r"\(.*\)|[\W_]", "", name.lower())))
