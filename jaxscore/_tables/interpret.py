"""The order of the steps from a file's lines or matrix to the amounts of its parts."""

import dataclasses
from collections import Counter

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.messages import listing
from jaxscore._tables.cells import Amounts, Cells, Ids, Label, Line, names
from jaxscore._tables.layout import kraken, mothur
from jaxscore._tables.layout.header import under_header
from jaxscore._tables.layout.roles import samples_by_parts
from jaxscore._tables.layout.values import to_amounts
from jaxscore._tables.meaning import detection
from jaxscore._tables.meaning.closure import check_one_whole
from jaxscore._tables.meaning.derived import check_derived
from jaxscore._tables.meaning.ranks import at_one_rank
from jaxscore._tables.meaning.scales import in_one_unit
from jaxscore._tables.meaning.summaries import check_named_rows, check_summary_values
from jaxscore._tables.meaning.suspects import check_parts
from jaxscore._tables.names import in_full, known_names, positions
from jaxscore._tables.refusals import Unreadable, whole_error
from jaxscore._tables.request import Request
from jaxscore._tables.taxonomy import with_taxonomy
from jaxscore._tables.words.vocabulary import names_angle


def from_lines(
    lines: list[Line], request: Request, points_are_decimal: bool
) -> tuple[Amounts, Ids]:
    """The table in a file that people lay out as they like, and where its ids are."""
    kraken.check_not_one_report(lines)
    if mothur.is_shared(lines):
        lines, request = mothur.one_level(lines, request)
    cells = under_header(lines, request)

    def try_remedy(asked: Request) -> None:
        detection.check_no_negatives(_from_cells(cells, asked, points_are_decimal)[0], asked)

    try:
        return _from_cells(cells, request, points_are_decimal)
    except Unreadable as refusal:
        raise whole_error(refusal, try_remedy, request) from None


def _from_cells(cells: Cells, request: Request, points_are_decimal: bool) -> tuple[Amounts, Ids]:
    cells, ids, gone, transposed = samples_by_parts(cells, request)
    request = dataclasses.replace(request, drop=[name for name in request.drop if name not in gone])
    rows, columns, later = _choose(cells.rows, cells.columns, request)
    cells = cells.with_rows(rows).with_columns(columns)

    if request.parts is None or request.rank is not None:
        check_parts(cells, request.drop, transposed)
    table = _by_rank(_samples_with_limits(cells, request, points_are_decimal), request, later)
    check_summary_values(table, request.drop)
    # Parts that the caller named, or that were pooled, are parts whatever they look like.
    are_guessed = request.parts is None and request.rank is None
    if are_guessed:
        check_derived(table, request.drop)
    table = in_one_unit(table, request)
    if are_guessed:
        check_one_whole(table, request.drop)
    return table, ids


def from_matrix(table: Amounts, request: Request) -> Amounts:
    """The table in a file that says what its samples and parts are."""
    rows, columns, later = _choose(table.rows, table.columns, request)
    return _by_rank(table.taking(rows, columns), request, later)


def _samples_with_limits(cells: Cells, request: Request, points_are_decimal: bool) -> Amounts:
    """A row of detection limits is used if some cell needs it, and is otherwise refused."""
    cells, limit_row = detection.find_limit_row(cells)
    check_named_rows(cells, request.drop, exempt=limit_row)
    table = detection.with_negative_limits(to_amounts(cells, request, points_are_decimal), request)
    if limit_row is None:
        return table
    if with_limits := detection.with_limits_from_row(table, limit_row, request):
        return with_limits
    check_named_rows(cells, request.drop, exempt=None)
    return table


def _choose(
    rows: list[Label], columns: list[Label], request: Request
) -> tuple[list[int], list[int], list[str]]:
    """The rows and columns to read, and the names in `drop` that only pooling will make."""
    if request.rank is None:
        now, later, parts = request.drop, [], request.parts
    else:
        known = known_names(rows, columns)
        now = [name for name in request.drop if name in known]
        later, parts = [name for name in request.drop if name not in known], None
    kept_rows, kept_columns = positions(rows, columns, parts, now)
    request.note_left_out(request.drop, "dropped")
    if parts is not None and len(kept_columns) < len(columns):
        dropped = in_full(now, names(columns), known_names(rows, columns))
        chosen = {*(columns[j].name for j in kept_columns), *dropped}
        request.note_left_out((name for name in names(columns) if name not in chosen), "not chosen")
    return kept_rows, kept_columns, later


def _by_rank(table: Amounts, request: Request, later: list[str]) -> Amounts:
    if request.rank is not None:
        if request.taxonomy is not None:
            table = with_taxonomy(table, request.taxonomy, request)
        table = at_one_rank(table, request)
        table = table.taking(*positions(table.rows, table.columns, request.parts, later))
    elif request.parts is None:
        table = at_one_rank(table, request)
    _check_shape(table, request)
    return table


def _check_shape(table: Amounts, request: Request) -> None:
    heads = names(table.columns)
    if not table.rows or len(heads) < (2 if request.parts is None else 1):
        remedy = Phrase("check the file, and {sep=}, {parts=} and {drop=}")
        if request.rank is not None:
            remedy = Phrase("choose a lower {rank=}")
        elif len(heads) == 1 and names_angle(heads[0]):
            remedy = Phrase(
                "to fit angles, read them with {parts=} and convert them with "
                "{directional.from_angle}",
                parts=heads,
            )
        raise BadFile(
            f"A table needs a sample and two parts, but this one is {len(table.rows)} by "
            f"{len(heads)}.",
            remedy,
        )
    counts = Counter(heads)
    if repeated := [name for name in counts if counts[name] > 1]:
        first = {column.name: column for column in reversed(table.columns)}
        places = [column.place for column in table.columns if column is not first[column.name]]
        raise BadFile(
            f"More than one part is named {listing(map(repr, repeated))}.",
            "give each its own name",
            Phrase("leave one out by its place, as in {drop=}", drop=[*request.drop, *places]),
        )
