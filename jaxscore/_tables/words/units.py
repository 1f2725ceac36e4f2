"""The spellings of units, and the units that can be converted into each other."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """Units of one `kind` differ by a factor: each is `times` 10**`power` of the whole."""

    kind: str
    power: int
    times: float = 1


PERCENT = Unit("percent", -2)  # of anything
WEIGHT_PERCENT = Unit("mass", -2)

_SPELLINGS = {
    r"%|pct|perc|percent(age)?": PERCENT,
    r"(wt|weight|mass|masse|ma|gew|w)(%|pct|perc|percent)": WEIGHT_PERCENT,
    r"%(wt|w/w|m/m|dw)|wt|g/100g": WEIGHT_PERCENT,
    r"g/kg|mg/g": Unit("mass", -3),
    r"mg/100g": Unit("mass", -5),
    r"ppmw?|wtppm|mg/kg|ug/g|g/t(onne)?|gpt": Unit("mass", -6),
    r"ppbw?|ug/kg|ng/g|mg/t": Unit("mass", -9),
    r"ng/kg|pg/g": Unit("mass", -12),
    r"g/l|mg/ml": Unit("mass per volume", 0),
    r"mg/l|ug/ml": Unit("mass per volume", -3),
    r"ug/l|ng/ml": Unit("mass per volume", -6),
    r"ng/l|pg/ml": Unit("mass per volume", -9),
    r"mol/l": Unit("moles per volume", 0),
    r"mmol/l": Unit("moles per volume", -3),
    r"umol/l": Unit("moles per volume", -6),
    r"nmol/l": Unit("moles per volume", -9),
    r"meq/l": Unit("charge per volume", -3),
    r"ueq/l": Unit("charge per volume", -6),
    r"(mole?|at|atom|atomic)(%|pct|percent)": Unit("moles", -2),
    r"vol(%|pct|percent)|%(vol|v/v)": Unit("volume", -2),
    r"ppmv": Unit("volume", -6),
    r"ppbv": Unit("volume", -9),
    r"apfu|pfu": Unit("atoms per formula", 0),
    r"cps": Unit("counts per second", 0),
    r"ppt": Unit("ppt", 0),  # per thousand to some, and per trillion to others
}
_KNOWN = [(re.compile(pattern), unit) for pattern, unit in _SPELLINGS.items()]
# These are read from names only if most parts have one, since min may be a minimum.
_EVERYDAY = {
    r"[hH]|(?i:hrs?|hours?)": Unit("time", 0, 3600),
    r"(?i:mins?|minutes?)": Unit("time", 0, 60),
    r"s|(?i:secs?|seconds?)": Unit("time", 0),
    r"ms": Unit("time", -3),
    r"[kK]g": Unit("weight", 3),
    r"g|grams?": Unit("weight", 0),
    r"mg": Unit("weight", -3),
    r"[uµμ]g|mcg": Unit("weight", -6),
    r"[lL]|lit(?:re|er)s?": Unit("capacity", 0),
    r"m[lL]": Unit("capacity", -3),
    r"k[cC]al": Unit("energy", 0, 4184),
    r"k[jJ]": Unit("energy", 3),
    r"km[2²]": Unit("area", 6),
    r"ha": Unit("area", 4),
    r"m[2²]": Unit("area", 0),
}
_PERIOD = r"(?:(?:\s?/\s?|[\s_.](?:per|a)[\s_.]|[_.])(?P<period>d|day|night|wk|week))?"
_EVERYDAY_UNIT = re.compile(rf"(?<![^\W_])(?<!')(?P<unit>{'|'.join(_EVERYDAY)}){_PERIOD}(?![^\W_])")
# Too short or too common to be trusted at the end of a name, but evident in a row of units.
_OTHERS = re.compile(
    r"[kcmun]?m|ft|[kmu]?g|[kmg]a|yrs?|years?|days?|h|min|s|°c?|degc?|degrees|rad(ians)?|‰|permil|"
    r"mv|[mu]s/cm|psu|counts?|reads|cells|fraction|ratio|units?|[a-z]{1,5}/[a-z]{1,4}\d?"
)
_HINT_OF_A_UNIT = re.compile(r"[%)\]/]|pct|perc|pp[mbt]|pfu|cps|gpt|[gq][_.]?(k?g|m?l|t)\b", re.I)
_IN_BRACKETS = re.compile(r"(?P<stem>.+?)\s?[(\[](?P<unit>[^()\[\]]+)[)\]]")
# Before the name or inside it: wt% MgO, Sr_ppm_m88.
_ELSEWHERE = re.compile(
    r"(?P<before>(wt\.? ?)?%|pp[mb](?=[ _]))[ _]?(?P<after>[a-z]\w{0,6})|"
    r"(?P<stem>[a-z0-9]{1,7})[ _](?P<unit>pp[mb]|pct|wt%)[ _]\w+",
    re.IGNORECASE,
)
_LONGEST_UNIT = 16  # characters, as in "weight percent"
# East Asian keyboards type ASCII's letters, brackets and percent sign in full width.
_FROM_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x3000: ord(" ")}


def unit_of(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one of an amount."""
    plain = _plain(text)
    return next((unit for pattern, unit in _KNOWN if pattern.fullmatch(plain)), None)


def everyday_unit(text: str) -> Unit | None:
    """The unit of time, weight and so on that `text` spells. With no period, a day is meant."""
    if found := _EVERYDAY_UNIT.fullmatch(text):
        unit = next(u for spelling, u in _EVERYDAY.items() if re.fullmatch(spelling, found["unit"]))
        is_weekly = found["period"] in ("wk", "week")
        return unit._replace(kind=f"{unit.kind} a week") if is_weekly else unit
    return None


def everyday_unit_in(name: str) -> str:
    """The last such unit among the words of a name, as in Sleep (h), sb_min or HoursAsleep."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    found = _EVERYDAY_UNIT.finditer(spaced)
    words = [one[0] for one in found if one[0] != name and (one.start() or len(one[0]) > 2)]
    return words[-1] if words else ""


def is_unit(text: str) -> bool:
    if len(text) > _LONGEST_UNIT:
        return False
    return bool(unit_of(text) or everyday_unit(text) or _OTHERS.fullmatch(_plain(text)))


def split_unit(name: str) -> tuple[str, str]:
    """A name without its unit, and the unit as written or "": Sr (ppm), Sr_ppm, MgO wt.%."""
    narrow = name if name.isascii() else name.translate(_FROM_FULL_WIDTH)
    if not _HINT_OF_A_UNIT.search(narrow):  # spares the names of 100000 taxa the search
        return name, ""
    stem, unit = _split_unit(narrow)
    return _as_written(stem, narrow.find(stem), name), _as_written(unit, narrow.rfind(unit), name)


def _as_written(piece: str, start: int, name: str) -> str:
    return name[start : start + len(piece)]


def _split_unit(name: str) -> tuple[str, str]:
    if found := _IN_BRACKETS.fullmatch(name):
        unit = found["unit"]
        is_stated = unit_of(unit) or ("/" in unit and is_unit(unit))
        return (found["stem"].rstrip("_"), unit) if is_stated else (name, "")
    if found := _ELSEWHERE.fullmatch(name):
        return found["stem"] or found["after"], found["unit"] or found["before"]
    for start in range(max(1, len(name) - _LONGEST_UNIT), len(name)):
        stem, unit = name[:start], name[start:]
        is_apart = not stem[-1].isalnum() or unit.lower().startswith(("%", "wt", "ppm", "ppb"))
        if is_apart and unit[0] not in " _.,-" and unit.lower() != "wt" and unit_of(unit):
            return stem.rstrip(" _.,-/") or name, unit
    return name, ""


def _plain(text: str) -> str:
    """One spelling for µg g-1, ug_g and (μg/g), and another for Wt. % and wt%."""
    plain = unicodedata.normalize("NFKC", text).lower().strip("()[] ")
    plain = plain.replace("μ", "u").removeprefix("in ")
    plain = re.sub(r"\s+(d\.?[wm]\.?|ww|(dry|wet)( weight| wt| matter)?|oxides?)$", "", plain)
    plain = re.sub(r"[\s·*]+(k?g|m?l|t)\^?[-−]1$", r"/\1", plain)
    plain = re.sub(
        r"^([munp]?(?:g|eq|mol))(?:[_.\s]|[_.\s]per[_.\s])?(k?g|m?l|t)$", r"\1/\2", plain
    )
    return re.sub(r"[\s._-]", "", plain)
