"""The names that people give to rows and columns that are not parts."""

import re

_IDS = re.compile(
    r"(sample|subject|individual|patient|participant|specimen|person|row)s?"
    r"(ids?|names?|no|nr|number|code)?|ids?|names?|index|unnamed0"
)
_ENDS_IN_ID = re.compile(r"[\W_](id|Id|ID)$|[a-z](Id|ID)$")  # plot_id and PlotID, but not Lipid
_SAMPLES = re.compile(
    r"(sample|subject|individual|patient|participant|specimen|person|site|station|plot|location|"
    r"locality|mouse|animal|host|donor|country|region|state|core|well|run|library|spot|analysis)s?"
    r"(ids?|names?|no|nr|number|code)?"
)
_TAXA = re.compile(r"(z?otu|asv|feature|taxon|taxa|clade)s?(ids?|names?)?")
_FEATURES = re.compile(
    r"(gene(famil(y|ie))?|pathway|function|ko|ec|cog|pfam|module|ortholog|enzyme|reaction|protein|"
    r"transcript|metabolite|compound|analyte|element|oxide|component|constituent|celltype|sv|esv|"
    r"amplicon|(representative)?sequence|classification|organism|phylotype|mag|motu|variable)s?"
    r"(ids?|names?)?"
)
_LINEAGES = re.compile(
    r"taxonomy|(consensus)?lineage|domain|(super)?kingdom|phylum|class|order|family|genus|species"
)
_TAXON_IDS = re.compile(r"(ncbi|clade)?tax(on|onomy)?ids?")
_MEASURES_OF_PARTS = re.compile(
    r"confidence|bootstrap|(seq(uence)?|gene)?length|(percent)?identity|pident|similarity|evalue|"
    r"bitscore|taxlevel|daughterlevels|rankid|retentiontime"
)
_TOTALS = re.compile(r"(grand|row|column)?(total|sum)s?(reads|counts?)?|mean|average|median")
_DESCRIPTORS = re.compile(
    r"year|month|week|day|date|time|timepoint|visit|age|sex|gender|bmi|height|weight|group|"
    r"treatment|condition|status|cohort|batch|block|run|rep|replicate|site|plot|station|location|"
    r"depth|elevation|altitude|lat|latitude|lon|long|longitude|ph|temp|temperature|dose|label|"
    r"reads|librarysize|numotus|no|nr|[pq]val(ue)?|padj|fdr|rmse|rsquared|correlation"
)
_ALSO_GENES = frozenset(["nr", "no", "lon", "rep", "run"])

# A name of a few words is a description if one of them is among these ...
_DESCRIBING_WORD = re.compile(
    r"easting|northing|latitude|longitude|utm[enxy]?|[xyz]?coord(inate)?s?|elev(ation)?|altitude|"
    r"depth|ratio|salinity|conductivity|temperature|thickness|distance"
)
# ... or if it is one of these with nothing but qualifiers: Total_pct, but not Total_N.
_QUALIFIED_WORD = re.compile(
    r"tot(al|ale|aal)?|sum(me|ma|a|ox)?|somme|age|lat|lon|long|lng|temp|time|weight|height"
)
# Alone, these may be the axes of a direction or an allele. Beside oxides they are positions.
_POSITION = re.compile(r"east|north|alt|from|to|rl|mass")
_QUALIFIER = re.compile(
    r"pct|percent|perc|wt|wtpct|ppm|ox|oxides?|majors?|cat|cations?|reads?|counts?|seqs|sequences|"
    r"abundance|raw|calc|norm|min|max|mean|dd|deg|dec|wgs|[ckm]?m|ft|[kmg]a|yrs?|years?|days?|"
    r"months?|bp|k?g|degc|sample|analytical"
)
_OTHER_QUANTITY = re.compile(r".+[(\[]([ck]?m|ft|m a\.?s\.?l\.?|°C?|‰|[kMG]a|mV|[mµμu]S/cm)[)\]]")
_MOST_WORDS = 4  # longer names are those of genes and pathways
_UNCERTAINTY = re.compile(
    r"(?P<of>.+?)[\s_.(-]+(int|prop)?[12]?\s?"
    r"(s[de]|sem|std|stdev|rsd|sig(ma)?|σ|(?<=[12])s|err(or)?|unc(ertainty)?|lod|dl)\b.*|"
    r"(?P<plus>.+?)\s?(±|\+/-).*",
    re.IGNORECASE,
)

_DETECTION_LIMITS = re.compile(
    r"(lower|method|mean|average|avg)?(detect(ion)?|det|reporting|quanti(fica|ta)tion)lim(it)?s?|"
    r"(lower)?limits?of(detection|quanti(fica|ta)tion|reporting)|lower(limit|detection)|"
    r"l?lo[dq]s?|lld|mdl|detection|nachweisgrenze|limitede(détection|detection|detección)"
)
_SUMMARIES = re.compile(
    r"minimum|maximum|avg|geomean|(geometric|arithmetic|weighted)mean|[12]?(std?dev|stdv|sigma)|"
    r"st(andar)?d?(deviation|err(or)?)|[12](sd|se|σ)|rsd|variance|subtotal|upper(detection)?limit|"
    r"(lower|upper|first|third)quartile|coefficientofvariation"
)
# Each of these may also be a sample: a state, a compass point, a quarter or a dog.
_PERHAPS_SUMMARY = re.compile(
    r"min|max|std|sd|se|sem|cv|var|n|count|range|iqr|mad|q[13]|25|50|75|[12]s|σ|dl|rl|lor|ld"
)
_SUMMARY_WORD = re.compile(r"mean|average|avg|av|median|total|sum|stdev|std|sd|min|max")
_KINDS_OF_PARTS = re.compile(
    r"clusters?|celltypes?|parts?|category|activity|behaviou?r|mineral|tax(on|a)"
)
# The words for how much there is of a part, from the best to fit to the worst ...
_AMOUNTS = [
    re.compile(words)
    for words in (
        r"abundances?|abund|relab",
        r"counts?|reads?|num|n|cells",
        r"freq(uency)?|prop(ortion)?|percent(age)?|pct|[tc]pm|[rf]pkm|rpks?|value|amount|"
        r"conc(entration)?|intensity",
        r"coverage|mean",
    )
]
# ... and those that go with them.
_BESIDE_AMOUNTS = re.compile(
    r"rel(ative)?|est(imated)?|number|of|from|the|clade|trimmed|unique|raw|per|base"
)
_ANGLES = re.compile(
    "(dir|vgp|site|pole|mean)?(dec(l|lination)?|inc(l|lination)?|azi(m|muth)?|az|dip|dipdir(ection)?|strike|trend|plunge|bearing|heading|angle|direction|lat(itude)?|lon(g|gitude)?)(deg(rees)?)?"
)


def names_ids(name: str) -> bool:
    return _matches(_IDS, name) or names_taxa(name) or bool(_ENDS_IN_ID.search(name))


def names_samples(name: str) -> bool:
    return _matches(_SAMPLES, name)


def names_taxa(name: str) -> bool:
    return _matches(_TAXA, name)


def names_features(name: str) -> bool:
    """Whether a column with this heading would list parts."""
    return _matches(_FEATURES, name) or names_taxa(name) or names_lineage(name)


def names_parts(name: str) -> bool:
    """Whether a column of a long table with this heading would name its parts."""
    is_kind = _matches(_KINDS_OF_PARTS, name) or any(map(_KINDS_OF_PARTS.fullmatch, _words(name)))
    is_one = bool(re.search(r"\d", name))  # cluster_1 is a part itself
    return (is_kind and not is_one) or names_features(name) or names_taxon_ids(name)


def amount_rank(name: str) -> int | None:
    """If `name` only says how an amount was measured, 0 for the best measure, and so on."""
    words = [word for word in _words(name) if not _BESIDE_AMOUNTS.fullmatch(word)]
    ranks = [
        next((rank for rank, known in enumerate(_AMOUNTS) if known.fullmatch(word)), -1)
        for word in words
    ]
    return min(ranks) if ranks and min(ranks) >= 0 and name != "N" else None  # N is nitrogen


def split_measure(name: str) -> tuple[str, str]:
    """A sample's own name and the measure after it, as in S1 Read Count, or the name alone."""
    for gap in list(re.finditer(r"(?<=.)[\s_.:-]+", name))[-_MOST_WORDS:]:
        suffix = name[gap.end() :]
        if len(suffix) > 1 and suffix.lower() != "cells" and amount_rank(suffix) is not None:
            return name[: gap.start()], suffix
    return name, ""


def names_lineage(name: str) -> bool:
    return _matches(_LINEAGES, name)


def as_rank(name: str) -> str:
    """A heading such as tax_genus or "Genus name" as the rank alone, and any other as it is."""
    words = [word for word in _words(name) if word not in ("tax", "taxon", "taxonomy", "name")]
    return words[0] if len(words) == 1 and names_lineage(words[0]) else name


def names_taxon_ids(name: str) -> bool:
    return _matches(_TAXON_IDS, name)


def names_measure_of_parts(name: str) -> bool:
    return _matches(_MEASURES_OF_PARTS, name)


def names_total(name: str) -> bool:
    return _matches(_TOTALS, name)


def names_angle(name: str) -> bool:
    return _matches(_ANGLES, name)


def names_vertical_angle(name: str) -> bool:
    return names_angle(name) and bool(re.search("inc|plunge|lat|dip(?!dir)", squeezed(name)))


def names_descriptor(name: str, among_genes: bool = False) -> bool:
    """Genes and pathways have short symbols and wordy names, so less is read into those."""
    if among_genes and name.lower() in _ALSO_GENES:
        return False
    if _matches(_DESCRIPTORS, name) or names_ids(name) or names_total(name):
        return True
    words = _words(name)
    unqualified = [word for word in words if not _QUALIFIER.fullmatch(word)]
    if len(words) > _MOST_WORDS or (among_genes and len(unqualified) > 1):
        return False
    if any(map(_DESCRIBING_WORD.fullmatch, words)) or name.startswith(("Σ", "∑")):
        return True
    return len(unqualified) == 1 and bool(_QUALIFIED_WORD.fullmatch(unqualified[0]))


def names_score(name: str) -> bool:
    return "score" in _words(name)


def has_unit_of_no_amount(name: str) -> bool:
    """Whether `name` ends in a unit such as (m) or (°C)."""
    return bool(_OTHER_QUANTITY.fullmatch(name))


def names_position(name: str) -> bool:
    unqualified = [word for word in _words(name) if not _QUALIFIER.fullmatch(word)]
    return len(unqualified) == 1 and bool(_POSITION.fullmatch(unqualified[0]))


def uncertainty_of(name: str) -> str | None:
    """For a name such as "Sr 2SE", the name of what was measured."""
    found = _UNCERTAINTY.fullmatch(name) if len(_words(name)) <= _MOST_WORDS + 2 else None
    return (found["of"] or found["plus"]) if found else None


def names_detection_limits(name: str) -> bool:
    return _matches(_DETECTION_LIMITS, name)


def may_name_detection_limits(name: str) -> bool:
    return names_detection_limits(name) or squeezed(name) in ("dl", "rl", "lor", "ld")


def names_summary(name: str) -> bool:
    return names_total(name) or _matches(_SUMMARIES, name) or names_detection_limits(name)


def may_name_summary(name: str) -> bool:
    if name.isdigit():  # a quartile has its percent sign
        return False
    return _matches(_PERHAPS_SUMMARY, name) or any(map(_SUMMARY_WORD.fullmatch, _words(name)))


def squeezed(name: str) -> str:
    """A name without case, punctuation or a unit in brackets. A number in brackets counts."""
    return re.sub(r"\((?!\d+\))[^()]*\)|[\W_]", "", name.lower())


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(squeezed(name)))


def _words(name: str) -> list[str]:
    """The words of a name outside brackets, in lower case: depth and m in DepthM or depth_m."""
    plain = re.sub(r"\((?!\d+\))[^()]*\)|\[[^\[\]]*\]", " ", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain)
    return re.findall(r"[^\W_]+", spaced.lower())
