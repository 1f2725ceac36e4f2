"""The flags that name columns of angles, and the unit vectors that they give."""

import shlex
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._base.errors import BadArgument, BadData
from jaxscore._base.optional import require
from jaxscore._tables.words.vocabulary import names_angle, names_vertical_angle

if TYPE_CHECKING:
    import pandas as pd

# For each flag, its conversion in `directional` and the axes of the result.
_CONVERSIONS = {
    "lat_lon": ("from_latitude_longitude", ["x", "y", "z"]),
    "dec_inc": ("from_declination_inclination", ["north", "east", "down"]),
    "angle": ("from_angle", ["cos", "sin"]),
}
_ON_THE_SPHERE = ("von_mises_fisher", "bingham", "fisher_bingham", "kent", "watson")


def add_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("angles, for models on the sphere")
    add = group.add_mutually_exclusive_group().add_argument
    add("--lat-lon", nargs=2, metavar=("LAT", "LON"), help="the columns of latitude and longitude")
    add("--dec-inc", nargs=2, metavar=("DEC", "INC"), help="those of declination and inclination")
    add("--angle", nargs=1, metavar="NAME", help="the column of an angle on the circle")
    group.add_argument("--radians", action=BooleanOptionalAction, help="the default is degrees")


def named(args: Namespace) -> list[str] | None:
    """The columns of angles, if a flag names any."""
    flag = _flag(args)
    if flag is None:
        if args.radians is not None:
            raise BadArgument("--radians needs --lat-lon, --dec-inc or --angle.")
        return None
    names, typed = getattr(args, flag), "--" + flag.replace("_", "-")
    name = args.model.name if args.model else "the default"
    if not (args.model and args.model.file) and name not in _ON_THE_SPHERE:
        raise BadArgument(
            f"{typed} gives directions, but {name} is a model of compositions.",
            "pass --model von_mises_fisher, or --model bingham if they are axes",
        )
    if args.keep or args.top or args.reference or set(args.parts or names) != set(names):
        raise BadArgument(
            f"{typed} names all that is read.", "leave out the flags that choose parts"
        )
    return names


def unit_vectors(angles: "pd.DataFrame", args: Namespace) -> "pd.DataFrame":
    """Those of the rows that have every angle."""
    if (angles := angles.dropna()).empty:
        raise BadData("No row has a direction.", "check the columns that were named")
    conversion, axes = _CONVERSIONS[str(_flag(args))]
    columns = (column for _, column in angles.items())
    rows = getattr(js.directional, conversion)(*columns, radians=args.radians)
    return require("pandas", "tables").DataFrame(rows, angles.index, axes)


def check_no_angles(names: list[str]) -> None:
    """Two angles would pass for a composition of two parts."""
    if len(names) > 2 or not all(map(names_angle, names)):
        return
    around_first = sorted(names, key=names_vertical_angle)
    if len(names) == 1:
        remedy = f"--angle {shlex.join(names)}"
    elif any("lat" in name.lower() for name in names):
        remedy = f"--lat-lon {shlex.join(around_first[::-1])}"
    elif any(word in name.lower() for name in names for word in ("strike", "dip")):
        remedy = "--dec-inc, from the trend and plunge of the lines or of the poles to the planes"
    else:
        remedy = f"--dec-inc {shlex.join(around_first)}"
    shown = " and ".join(map(repr, names))
    raise BadArgument(f"These look like angles: {shown}.", f"convert them with {remedy}")


def _flag(args: Namespace) -> str | None:
    return next((name for name in _CONVERSIONS if getattr(args, name)), None)
