"""The flags that say how to read a table, and the table that they give."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING, Any

import jaxscore as js
from jaxscore._cli import values
from jaxscore._cli.console import Console
from jaxscore._support.optional import require
from jaxscore._tables.words import vocabulary

if TYPE_CHECKING:
    import pandas as pd

_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
# For each flag, its conversion in `directional` and the axes of the result.
_ANGLES = {
    "lat_lon": ("from_latitude_longitude", ["x", "y", "z"]),
    "dec_inc": ("from_declination_inclination", ["north", "east", "down"]),
    "angle": ("from_angle", ["cos", "sin"]),
}
_ON_THE_SPHERE = ("von_mises_fisher", "bingham", "fisher_bingham")


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=values.path, metavar="TABLE", help="text, xlsx, BIOM, qza, h5ad or Parquet"
    )

    group = parser.add_argument_group("reading the table")
    add = group.add_argument
    add("--samples", choices=["rows", "columns"], help="where the file has its samples")
    add("--parts", **_NAMES, help="read only these parts, in this order")
    add("--drop", **_NAMES, default=[], help="leave out these columns or rows")
    add("--empty", type=float, metavar="NUMBER", help="the value of empty and NA cells")
    _negatable(group, "index", "the column of ids", "no column holds ids", metavar="NAME")
    _negatable(
        group,
        "header",
        "the line of the names, from 1",
        "no line has names",
        type=values.count,
        metavar="N",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="the encoding of the text, such as cp1250")
    add("--sep", type=values.separator, metavar="MARK", help="the character between cells, or tab")
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--rank", metavar="NAME", help="pool the taxa at this rank, such as genus")
    add(
        "--units",
        nargs="+",
        action="extend",
        metavar="NAME=UNIT",
        type=_named_unit,
        help="the units of parts that state none, such as Sr=ppm",
    )
    add("--negatives", choices=["limits", "values"], help="whether -0.01 means below 0.01")

    group = parser.add_argument_group("angles, for models on the sphere")
    add = group.add_mutually_exclusive_group().add_argument
    add("--lat-lon", nargs=2, metavar=("LAT", "LON"), help="the columns of latitude and longitude")
    add("--dec-inc", nargs=2, metavar=("DEC", "INC"), help="those of declination and inclination")
    add("--angle", nargs=1, metavar="NAME", help="the column of an angle on the circle")
    group.add_argument("--radians", action=BooleanOptionalAction, help="the default is degrees")

    group = parser.add_argument_group("choosing parts")
    add = group.add_mutually_exclusive_group().add_argument
    add("--keep", **_NAMES, help="keep these parts, in this order, and pool the rest")
    add(
        "--top",
        type=values.count,
        metavar="N",
        help="keep the most abundant parts, and pool the rest",
    )
    group.add_argument("--reference", metavar="NAME", help="the part to put last")
    naming = "the name of the pooled part (default: other)"
    _negatable(group, "pooled", naming, "leave the rest out", metavar="NAME")


def read(args: Namespace) -> "pd.DataFrame":
    """The table to fit. One line on standard error says what it holds and what it leaves out."""
    flag = next((name for name in _ANGLES if getattr(args, name)), None)
    table, notes = _chosen_parts(args) if flag is None else _directions(args, flag)
    n, p = table.shape
    said = [f"{n} samples, {p} {'parts' if flag is None else 'coordinates'}", *filter(None, notes)]
    if not any("left out" in note for note in said):
        said.append("left out nothing")
    Console(args).say("read", "; ".join(said) + ".")
    return table


def _chosen_parts(args: Namespace) -> tuple["pd.DataFrame", list[str]]:
    if args.radians is not None:
        raise ValueError("--radians needs --lat-lon, --dec-inc or --angle.")
    whole = _read(args, args.parts, args.negatives)
    _check_not_angles(list(whole.columns))
    pooled = None if args.pooled is False else args.pooled or "other"
    table = js.select_parts(whole, args.keep, top=args.top, reference=args.reference, pooled=pooled)

    notes = [whole.attrs.get("notes", "")]
    if table.shape[1] < whole.shape[1] or set(table.columns) != set(whole.columns):
        rest = whole.shape[1] - table.shape[1] + (pooled is not None)
        done = f"pooled {rest} as {pooled!r}" if pooled else f"left out {rest}"
        notes.append(f"of {whole.shape[1]} parts, {done}")
    if "detection_limits" in table.attrs:
        notes.append(f"below detection: {(table == 0).sum().sum()} of {table.size} values")
    return table, notes


def _directions(args: Namespace, flag: str) -> tuple["pd.DataFrame", list[str]]:
    names, typed = getattr(args, flag), "--" + flag.replace("_", "-")
    if args.model.file is None and args.model.name not in _ON_THE_SPHERE:
        raise ValueError(
            f"{typed} gives directions, but {args.model.name} is a model of compositions. Pass "
            "--model von_mises_fisher for directions, or --model bingham for axes."
        )
    if args.keep or args.top or args.reference or set(args.parts or names) != set(names):
        raise ValueError(f"{typed} names all that is read. Leave out the flags that choose parts.")
    angles = _read(args, names, negatives="values")
    conversion, axes = _ANGLES[flag]
    rows = getattr(js.directional, conversion)(
        *(angles[name] for name in names), radians=args.radians
    )
    notes = [
        f"converted the angles {' and '.join(map(repr, names))}",
        angles.attrs.get("notes", ""),
    ]
    return require("pandas", "tables").DataFrame(rows, angles.index, axes), notes


def _check_not_angles(names: list[str]) -> None:
    """Two angles would pass for a composition of two parts."""
    if len(names) > 2 or not all(map(vocabulary.names_angle, names)):
        return
    ordered = sorted(names, key=vocabulary.names_vertical_angle)
    if len(names) == 1:
        remedy = f"angle={names!r}"
    elif any("lat" in name.lower() for name in names):
        remedy = f"lat_lon={ordered[::-1]!r}"
    elif any("strike" in name.lower() for name in names):
        remedy = "dec_inc=, from the trend and plunge of the poles to the planes"
    else:
        remedy = f"dec_inc={ordered!r}"
    shown = " and ".join(map(repr, names))
    raise ValueError(f"These look like angles: {shown}. Convert them with {remedy}.")


def _read(args: Namespace, parts: list[str] | None, negatives: Any) -> "pd.DataFrame":
    return js.read_table(
        args.input,
        samples=args.samples,
        index=args.index,
        parts=parts,
        drop=args.drop,
        empty=args.empty,
        header=args.header,
        sheet=args.sheet,
        encoding=args.encoding,
        sep=args.sep,
        decimal=args.decimal,
        rank=args.rank,
        units=args.units and dict(args.units),
        negatives=negatives,
    )


def _named_unit(text: str) -> tuple[str, str]:
    name, _, unit = text.rpartition("=")
    if not name or not unit:
        raise ArgumentTypeError(f"{text!r} is not NAME=UNIT, such as Sr=ppm")
    return name, unit


def _negatable(group: Any, name: str, meaning: str, opposite: str, **options: Any) -> None:
    """--NAME VALUE, or --no-NAME for False."""
    add = group.add_mutually_exclusive_group().add_argument
    add(f"--{name}", help=meaning, **options)
    add(f"--no-{name}", dest=name, action="store_false", default=None, help=opposite)
