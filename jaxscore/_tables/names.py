"""Looking up the parts and samples that the user names."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.messages import listing, unknown
from jaxscore._tables.cells import Label, names
from jaxscore._tables.short_names import short_lineages
from jaxscore._tables.words.chemistry import is_chemical
from jaxscore._tables.words.lineages import bare_taxa, endings, is_lineage
from jaxscore._tables.words.units import split_unit

Names = str | int | Iterable[str | int]


def as_names(given: Names) -> list[str]:
    """One name or several, as text: taxa are often named by numbers."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [str(given)]
    return list(map(str, given))


def in_full(wanted: Sequence[str], known: Sequence[str], others: Iterable[str] = ()) -> list[str]:
    """`wanted`, with the name in `known` for each shorter form, unless `others` has that form.

    Those are the end of a lineage, which summaries print, a taxon with no prefix, and a name with
    no unit.
    """
    strange = set(wanted).difference(known, others)
    owners = defaultdict(list)
    for forms in (_shortened, _taxa_within):
        for name in known if strange else ():
            for form in forms(name, strange):
                owners[form].append(name)
        strange -= owners.keys()
    for form in [form for form in owners if len(owners[form]) > 1]:
        short = short_lineages(known)
        meant = listing(repr(short.get(name, name)) for name in owners[form])
        pooling = [Phrase("pool them with {rank=}")] * is_lineage(owners[form][0])
        raise BadArgument(
            f"{form!r} may mean several parts: {meant}.", "name one of those", *pooling
        )
    return [owners[name][0] if name in owners else name for name in wanted]


def _shortened(name: str, wanted: set[str]) -> set[str]:
    """Those of `wanted` that are the end of the lineage `name`, or `name` without its unit."""
    if is_lineage(name):
        return wanted.intersection(endings(name))
    stem = split_unit(name)[0]
    if stem.isupper() and is_chemical(stem):  # as GEOROC spells them
        return {form for form in wanted if form.upper() == stem}
    return wanted & {stem}


def _taxa_within(name: str, wanted: set[str]) -> set[str]:
    """A bare genus also stands for its species, so that it never means just the rest of them."""
    return wanted.intersection(bare_taxa(name) if is_lineage(name) else ())


def _unknown_part(kind: str, name: str, known: Sequence[str]) -> BadArgument:
    short = short_lineages(known)
    return unknown(kind, name, [short.get(one, one) for one in known])


def find(wanted: Sequence[str], known: Sequence[str], kind: str = "part") -> list[int]:
    """The position of each wanted name, which must be there exactly once."""
    wanted = in_full(wanted, known)
    counts, position = Counter(known), {name: i for i, name in enumerate(known)}
    for name in wanted:
        if name not in position:
            raise _unknown_part(kind, name, known)
    if repeated := [name for name, n in Counter(wanted).items() if max(n, counts[name]) > 1]:
        raise BadArgument(
            Phrase("More than one {} is named {}.", kind, listing(map(repr, repeated))),
            "give each its own name, and list it once",
        )
    return [position[name] for name in wanted]


def positions(
    rows: Sequence[Label], columns: Sequence[Label], parts: list[str] | None, drop: list[str]
) -> tuple[list[int], list[int]]:
    """The rows and columns left by `parts` and `drop`.

    A name on both axes means the column. A place, such as "line 4", means what is there.
    """
    heads = names(columns)
    drop, parts = in_full(drop, heads, known_names(rows, columns)), parts and in_full(parts, heads)
    dropped_columns = set(drop).intersection(heads)
    others = set(drop) - dropped_columns
    if others and (absent := sorted(others - known_names(rows, columns))):
        raise _unknown_part(
            Phrase("name in {drop=}"), absent[0], [*heads, *filter(None, names(rows))]
        )
    places = others.difference(names(rows))
    kept_rows = [
        i for i, row in enumerate(rows) if row.name not in others and row.place not in places
    ]
    left = [
        j for j, c in enumerate(columns) if c.name not in dropped_columns and c.place not in places
    ]
    if parts is None:
        return kept_rows, left
    wanted = [name for name in parts if name not in dropped_columns]
    return kept_rows, [left[k] for k in find(wanted, [heads[j] for j in left])]


def known_names(rows: Sequence[Label], columns: Sequence[Label]) -> set[str]:
    """All that `drop` may name."""
    return {text for label in chain(rows, columns) for text in (label.name, label.place)}


def drop_with_rows(
    drop: list[str], chosen: Sequence[int], rows: Sequence[Label], columns: Sequence[Label]
) -> list[str]:
    """`drop` with some rows added: by name, unless that would mean other rows or a column."""
    left_out = set(chosen)
    staying = (row.name for i, row in enumerate(rows) if i not in left_out)
    taken = {"", *drop, *names(columns), *staying}
    added = (rows[i].place if rows[i].name in taken else rows[i].name for i in chosen)
    return [*drop, *dict.fromkeys(added)]
