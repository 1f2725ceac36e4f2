"""Names of elements, oxides and the ratios that are reported beside them."""

import re

from jaxscore._tables.words.units import split_unit

_SYMBOLS = (  # noqa: SIM905
    "h he li be b c n o f ne na mg al si p s cl ar k ca sc ti v cr mn fe co ni cu zn ga ge as se "
    "br kr rb sr y zr nb mo tc ru rh pd ag cd in sn sb te i xe cs ba la ce pr nd pm sm eu gd tb dy "
    "ho er tm yb lu hf ta w re os ir pt au hg tl pb bi po at rn fr ra ac th pa u"
).split()
_ATOMIC_NUMBER = {symbol: number for number, symbol in enumerate(_SYMBOLS, start=1)}
_ELEMENT = "|".join(sorted(_SYMBOLS, key=len, reverse=True))
_ISOTOPE = rf"(?:\d{{1,3}}(?:{_ELEMENT})|(?:{_ELEMENT})\d{{1,3}})"
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789" * 2)

_ALL_IRON = r"[\s_(]*(?:t|tot|total|\*)\)?"
# Nitrate and sulphate are left out: in water they share a unit with the elements.
_OXIDE = re.compile(
    r"(si|ti|zr|mn|th|u|sn|hf)o2|(al|fe|cr|v|b|la|ce|y)2o3|(fe|mn|mg|ca|ni|co|zn|ba|sr|cu|pb)o|"
    rf"(na|k|li|rb)2o|(p|v|nb|ta)2o5|(feo|fe2o3){_ALL_IRON}|t(feo|fe2o3)"
)
_TOTAL_IRON = re.compile(rf"(feo|fe2o3){_ALL_IRON}|t(feo|fe2o3)")
_VOLATILE = re.compile(r"l\.?o\.?i\.?|h2o[-+pmt]?|co2|so3|f|cl|s|c|o|h|n")
_ION = re.compile(r"(so4|no[23]|po4|h?co3|nh4)[-+2 ]*")
_RATIO = re.compile(
    rf"\(?({_ELEMENT}|{_OXIDE.pattern})/({_ELEMENT}|{_OXIDE.pattern})\*?\)?_?(c?n|pm)?|"
    r"(mg|cr|fe[23]?)[\s_]?(#|no|num|number)|(ε|eps|epsilon)[\s_]?(nd|hf|sr)(\W.*|_.*|[ti0])?"
)
_EPSILON = re.compile(r"e(Nd|Hf|Sr)(\W.*|_.*|[ti0])?")
_ISOTOPE_RATIO = re.compile(rf"\(?({_ISOTOPE})([/_.]?)({_ISOTOPE})(?!\d)([\W_].*|[im])?")
_DELTA = re.compile(rf"(?:d|δ|∆|delta)[\s_]?(\d{{1,3}}(?:{_ELEMENT}))([\W_].*|[a-z]{{3,5}})?")


def element(name: str) -> str | None:
    """The symbol in a name such as Sr, SR(PPM) or 88Sr, in lower case."""
    stem = _stem(name)
    if stem in _ATOMIC_NUMBER:
        return stem
    return stem.strip("0123456789") if re.fullmatch(_ISOTOPE, stem) and _exists(stem) else None


def is_oxide(name: str) -> bool:
    """Whether `name` is an oxide of the kind that rocks and glasses are reported in."""
    return bool(_OXIDE.fullmatch(_stem(name)))


def is_volatile(name: str) -> bool:
    """Whether `name` is reported in wt% beside the oxides."""
    return bool(_VOLATILE.fullmatch(_stem(name)))


def is_chemical(name: str) -> bool:
    return bool(element(name) or is_oxide(name) or is_volatile(name) or _ION.fullmatch(_stem(name)))


def is_total_iron(name: str) -> bool:
    return bool(_TOTAL_IRON.fullmatch(_stem(name)))


def is_iron_oxide(name: str) -> bool:
    return _stem(name) in ("feo", "fe2o3") or is_total_iron(name)


def is_ratio(name: str) -> bool:
    """Whether `name` is like 87Sr/86Sr, Pb206Pb204, d18O, La/Yb or Mg#."""
    stem = _stem(name)
    if _RATIO.fullmatch(stem) or _EPSILON.fullmatch(name) or name in ("δD", "dD"):
        return True
    if found := _DELTA.fullmatch(stem):
        return _exists(found[1])
    if found := _ISOTOPE_RATIO.fullmatch(stem):
        first, mark, second = found.group(1, 2, 3)
        is_chain = first[0] == second[0] == "c" and first[1].isdigit() and mark != "/"  # C12_C14
        return _exists(first) and _exists(second) and not is_chain
    return False


def _exists(isotope: str) -> bool:
    """Whether the mass suits the element, which tells 88Sr from a sample named S1."""
    symbol = isotope.strip("0123456789")
    number, mass = _ATOMIC_NUMBER[symbol], int(isotope.replace(symbol, ""))
    return 2 * number - 1 <= mass <= 2.6 * number + 1


def _stem(name: str) -> str:
    return split_unit(name)[0].translate(_SUBSCRIPTS).lower()
