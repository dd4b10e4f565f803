"""Conversion between units, written as in Modelica ("kg/(m2.K)", "m.s-1") or as people type them ("m³/h")."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from fmu.errors import FMUError


@dataclass(frozen=True)
class Unit:
    """A value v in this unit is `factor * v + offset` in the base units, whose exponents are `dimension`."""

    dimension: frozenset[tuple[str, int]] = frozenset()
    factor: float = 1.0
    offset: float = 0.0

    @property
    def known(self) -> bool:
        return all(base in BASE_UNITS for base, _ in self.dimension)

    def times(self, other: Unit, power: int = 1) -> Unit:
        """The product with a power of another unit. It has no offset: degC/min is K/min."""
        exponents = Counter(dict(self.dimension))
        exponents.update({base: power * exponent for base, exponent in other.dimension})
        dimension = frozenset(item for item in exponents.items() if item[1])
        return Unit(dimension, self.factor * other.factor**power)


BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")

# Each line is symbols: (factor, in terms of the lines above).
_DERIVED = {
    "g": (1e-3, "kg"),
    "t tonne": (1e3, "kg"),
    "lb lbm": (0.45359237, "kg"),
    "in inch": (0.0254, "m"),
    "ft": (0.3048, "m"),
    "l L litre liter": (1e-3, "m3"),
    "sec second seconds": (1.0, "s"),
    "min minute minutes": (60.0, "s"),
    "h hr hour hours": (3600.0, "s"),
    "d day days": (86400.0, "s"),
    "Hz": (1.0, "1/s"),
    "N": (1.0, "kg.m/s2"),
    "Pa": (1.0, "N/m2"),
    "bar bara": (1e5, "Pa"),
    "atm": (101325.0, "Pa"),
    "psi psia": (6894.757293168361, "Pa"),
    "mmHg": (133.322387415, "Pa"),
    "J": (1.0, "N.m"),
    "cal": (4.1868, "J"),
    "Btu BTU": (1055.05585262, "J"),
    "W": (1.0, "J/s"),
    "Wh": (3600.0, "J"),
    "V": (1.0, "W/A"),
    "Ohm": (1.0, "V/A"),
    "Kelvin kelvin degK": (1.0, "K"),
    "degR degRk": (5 / 9, "K"),
    "deg ° degree degrees": (math.pi / 180, "rad"),
    "rev": (2 * math.pi, "rad"),
    "rpm": (1.0, "rev/min"),
    "gal": (3.785411784, "l"),
    "mph": (0.44704, "m/s"),
    "knot knots": (1852.0, "m/h"),
    "hp": (745.69987158227, "W"),
    "kBtu": (1e3, "Btu"),
    "MMBtu": (1e6, "Btu"),
    "inHg": (25.4, "mmHg"),
    "mmWC": (9.80665, "Pa"),
    "inWC": (25.4, "mmWC"),
    "gpm": (3.785411784, "l/min"),
    "cfm": (1.0, "ft3/min"),
    "% percent": (0.01, "1"),
    "ppm": (1e-6, "1"),
}
_SHIFTED = {
    "degC oC ℃ Celsius celsius": (1.0, "K", 273.15),
    "degF ℉": (5 / 9, "K", 459.67 * 5 / 9),
    "barg": (1.0, "bar", 101325.0),
    "mbarg": (100.0, "Pa", 101325.0),
    "kPag": (1e3, "Pa", 101325.0),
    "MPag": (1e6, "Pa", 101325.0),
    "psig": (1.0, "psi", 101325.0),
}
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "d": 0.1, "c": 1e-2, "m": 1e-3, "n": 1e-9}
_PREFIXES |= dict.fromkeys("u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", 1e-6)
_TAKE_PREFIXES = set("m g s A K mol rad l L Hz N Pa bar J W Wh V Ohm cal".split())  # noqa: SIM905

# What people type, in lower case, for each symbol. "mw" and "mj" are not here: they may be milli or mega.
_IN_ANY_CASE = (
    "m mm cm km kg g s ms h hr min sec d l ml t lb ft gal K W kW GW Wh kWh MWh GWh J kJ GJ kcal Btu kBtu "
    "MMBtu Pa hPa kPa MPa bar mbar bara barg mbarg kPag MPag psi psia psig atm mmHg inHg mmWC inWC V kV A Hz "
    "rpm gpm cfm mph ppm deg rad mol kmol hour hours minute minutes second seconds day days percent"
)
_TYPED = {symbol.lower(): symbol for symbol in _IN_ANY_CASE.split()} | {
    word: symbol
    for symbol, words in {
        "degC": "c celsius celcius centigrade",
        "degF": "f fahrenheit",
        "K": "kelvin",
        "W": "watt watts",
        "kW": "kilowatt kilowatts",
        "MW": "megawatt megawatts",
        "V": "volt volts",
        "A": "amp amps ampere",
        "N": "newton newtons",
        "Pa": "pascal",
        "kPa": "kpaa",
        "m": "meters metres",
        "l": "ltr liter liters litre litres",
        "lb": "lbs",
        "t": "tonne tonnes",
        "s": "secs",
        "min": "mins",
        "h": "hrs",
        "%": "pct",
        "(l/s)": "lps",
        "(l/min)": "lpm",
        "(l/h)": "lph",
        "(t/h)": "tph",
        "(km/h)": "kph kmh",
        "(m3/h)": "cmh",
        "(Btu/h)": "btuh",
    }.items()
    for word in words.split()
}
_PHRASES = {
    r"(bar|psi|pa) ?[( ]([ag])(?:bs|auge)?\)?$": r"\1\2",
    r"(mm|in) ?(?:h2o|w\.?[cg]\.?)$": r"\1WC",
    r"^% ?(?:r\.?h\.?|open)$": "%",
    r" per ": "/",
}
_DEGREES = re.compile(
    r"(?:deg(?:rees?)?|grad|â?[°º˚])[ ._]*([cfk])(?:elsius|ahrenheit|elvin)?\b", re.IGNORECASE
)
_LONGEST = 100  # characters; no unit is longer, and exponents multiply
_SUPERSCRIPTS = str.maketrans("¹²³⁴⁻", "1234-", "^")
_TOKEN = re.compile(r"([()/]|[^\d\s()/.*·+-]+|1)([+-]?\d{1,2})?[\s.*·]*")

_known = {base: Unit(frozenset({(base, 1)})) for base in BASE_UNITS}


def conversion(
    source: str, target: str, difference: bool = False, definitions: Mapping[str, Unit] | None = None
) -> tuple[float, float]:
    """The scale and offset with which `scale * value + offset` takes a value from `source` to `target`.

    A `difference` gets no offset. An empty unit matches any. `definitions` are an FMU's own units.
    """
    source, target = source.strip(), target.strip()
    if not source or not target or source == target:
        return 1.0, 0.0
    # A spelling is taken loosely only where its strict meaning does not fit: C may be a coulomb.
    olds, news = ((_resolve(name, definitions or {}), parse(_respelled(name))) for name in (source, target))
    fitting = ((old, new) for old in olds for new in news if old.dimension == new.dimension)
    old, new = next(fitting, (olds[not olds[0].known], news[not news[0].known]))
    if old.dimension != new.dimension:
        unknown = [name for name, unit in ((source, old), (target, new)) if not unit.known]
        reason = f'"{unknown[0]}" is not a known unit' if unknown else "they measure different things"
        raise FMUError(f'"{source}" cannot be converted to "{target}": {reason}.')
    return old.factor / new.factor, 0.0 if difference else (old.offset - new.offset) / new.factor


def is_known(text: str) -> bool:
    """Whether `text` spells a unit, strictly or as people type it ("DEG F", "KW", "m3 per hour")."""
    return bool(text) and (parse(text).known or parse(_respelled(text)).known)


def parse(text: str) -> Unit:
    """The unit that `text` spells. An unknown symbol is its own dimension, so Nm3/h converts to Nm3/s."""
    spelling = _DEGREES.sub(_degrees, text).replace("**", "^").translate(_SUPERSCRIPTS)
    if spelling in _known:
        return _known[spelling]
    if spelling == "-":
        return Unit()
    unreadable = Unit(frozenset({(text, 1)}))
    if len(text) > _LONGEST or _TOKEN.sub("", spelling):
        return unreadable
    try:
        unit = _product(spelling)
    except (OverflowError, ZeroDivisionError):
        return unreadable
    return unit if unit is not None and 1e-100 < unit.factor < 1e100 else unreadable


def _product(spelling: str) -> Unit | None:
    # All that follows a slash is below the line, as in W/m2.K and J/kg/K.
    unit, sign, outer = Unit(), 1, []
    for symbol, exponent in _TOKEN.findall(spelling):
        if symbol == "/":
            sign = -1
            if exponent not in ("", "1"):
                return None
        elif symbol == "(":
            outer.append((unit, sign))
            unit, sign = Unit(), 1
        elif symbol == ")":
            if not outer:
                return None
            group, (unit, sign) = unit, outer.pop()
            unit = unit.times(group, sign * int(exponent or 1))
        elif symbol != "1":
            unit = unit.times(_symbol(symbol), sign * int(exponent or 1))
        elif exponent:
            return None
    return None if outer else unit


def _respelled(text: str) -> str:
    for phrase, symbol in _PHRASES.items():
        text = re.sub(phrase, symbol, text, flags=re.IGNORECASE)
    text = _DEGREES.sub(_degrees, text)
    return re.sub(r"[A-Za-z]+", _as_typed, text)


def _degrees(spelling: re.Match[str]) -> str:
    return f"deg{spelling[1].upper()}"


def _as_typed(word: re.Match[str]) -> str:
    return word[0] if _symbol(word[0]).known else _TYPED.get(word[0].lower(), word[0])


def _symbol(symbol: str) -> Unit:
    if symbol in _known:
        return _known[symbol]
    if symbol[0] in _PREFIXES and symbol[1:] in _TAKE_PREFIXES:
        return _known[symbol[1:]].times(Unit(factor=_PREFIXES[symbol[0]]))
    return Unit(frozenset({(symbol, 1)}))


def _resolve(name: str, definitions: Mapping[str, Unit]) -> Unit:
    """The FMU's definition of a unit, unless it is a plain SI unit or the definition lacks its factor."""
    ours, theirs = parse(name), definitions.get(name)
    if theirs is None:
        return ours
    if not ours.known:
        return theirs
    if (1.0, 0.0) in ((ours.factor, ours.offset), (theirs.factor, theirs.offset)):
        return ours
    return replace(theirs, dimension=ours.dimension)


for _symbols, (_factor, _meaning) in _DERIVED.items():
    _known |= dict.fromkeys(_symbols.split(), parse(_meaning).times(Unit(factor=_factor)))
for _symbols, (_factor, _meaning, _offset) in _SHIFTED.items():
    _scaled = parse(_meaning).times(Unit(factor=_factor))
    _known |= dict.fromkeys(_symbols.split(), replace(_scaled, offset=_offset))
