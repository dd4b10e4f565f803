"""What a header says: a column's name, its unit, and whether it holds the time."""

import re
import unicodedata

from fmu import units

SECONDS_PER = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns",
        1e-6: "us µs μs microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs sek second seconds sekunden",
        60.0: "min mins minute minutes minuten",
        3600.0: "h hr hrs hour hours std stunden",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}

_TIME_WORDS = (
    r"time|(?:time ?)?stamp(?: utc)?|date|date ?/? ?(?:and |& )?time|time ?string|elapsed"
    r"|time (?:utc|local|of day)"
    r"|(?:elapsed|sim|simulation|run|local|utc|test) ?time"
    r"|zeit|uhrzeit|zeitstempel|datum|tiempo|fecha|hora|tempo|temps|heure|aika|tid|tijd|czas"
)
_TIME_NAME = re.compile(rf"(?i:{_TIME_WORDS})|t")  # a capital T is a temperature
_UNIT = re.compile(
    r"[-1%‰]|[°º].{0,2}|deg ?[CFK]?|deg(rees?)?\b.*|rad|rpm|ppm|psi[ag]?|pu|TS|[CFK]|[hH]+:?[mM]+.*|mm:ss|UTC"
    r"|([kMGmµμuchN]?(W|Wh|J|Pa|[bB]ar[ag]?|V|A|g|m|l|L|t|Hz|N|mol|K|1)\^?[23²³]?)([/·*. ][\w/^²³·*.() -]+)?"
)
# EnergyPlus ends a header with how often it reports the variable.
_FREQUENCY = re.compile(
    r"(?<=\]) ?\((Each Call|TimeStep|Hourly|Daily|Monthly|RunPeriod|Annual)\)$", re.IGNORECASE
)
_LONGEST_UNIT = 40
_CODE_PAGES = (
    *(
        f"cp{number}"
        for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 866, 874, 932, 936, 949, 950)
    ),
    "mac-roman",
    "iso8859-2",
    "iso8859-15",
    "utf-8",
)


def is_unit(text: str) -> bool:
    bare = bare_unit(text)
    if bare != text or bare.lower() in SECONDS_PER or _UNIT.fullmatch(bare):
        return True
    # A lone letter is more often a name, and "in" the inlet.
    return 1 < len(bare) <= _LONGEST_UNIT and bare.lower() != "in" and _is_word(bare) and units.is_known(bare)


def _is_word(text: str) -> bool:
    """Unlike "T1" or "m2", which are more often numbered signals than powers."""
    return re.fullmatch(r"[^\W\d]+[\W_]?\d+", text) is None


def bare_unit(text: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text


def tidy(header: str) -> str:
    """A header without stray spaces, and without the apostrophe that guards against formulas."""
    header = " ".join(unicodedata.normalize("NFC", header).replace("\u200b", "").split())
    return re.sub(r"^'(?=[-+=@])", "", header)


def split_unit(header: str) -> tuple[str, str]:
    """Split "T [K]" or "T (K)". Modelica's `x[1]` and `der(m)`, and "T (inlet)", are whole names."""
    header = _FREQUENCY.sub("", header)
    if match := re.fullmatch(r"(.*?\S)( ?)\[([^\[\]]*)\]", header):
        name, space, unit = match.groups()
        if space or not re.fullmatch(r"[\d, ]+", unit):
            return name, unit.strip()
    elif match := re.fullmatch(r"(.*?\S)( ?)\(([^()]*)\)", header):
        name, space, unit = match.groups()
        if is_time_name(name) or (is_unit(unit) and name != "der" and unit != "1"):
            return name, unit.strip()
    return header, ""


def unit_after_name(header: str) -> tuple[str, str] | None:
    """Split "T °C", "Q in kW" or "flow / m3/h", but not "pump A" or "T min"."""
    match = re.fullmatch(
        r"(.+?)(?: in | / |, | )((?i:deg ?[CF])|[°º] ?[CF]|%|[kM]Wh?|[kM]Pa|bar|\w+/\w+)", header
    )
    return (match[1], match[2]) if match and units.is_known(match[2]) else None


def misread_spellings(name: str) -> set[str]:
    """How `name` reads when it was saved in another code page, which a file does not declare."""
    pages = [page for page in _CODE_PAGES if name.encode(page, "replace").decode(page) == name]
    return {name.encode(page).decode("cp1252", "replace") for page in pages}


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(name.replace("_", " ").strip()) is not None or bool(unit_in_name(name))


def unit_in_name(name: str) -> str:
    """The unit of a time column called "time_min", "t/s", "Time in h" or just "seconds"."""
    match = re.fullmatch(rf"(?:(?:(?i:{_TIME_WORDS})|t)(?: in |[ ,/]+))?(\w+)", name.replace("_", " "))
    if match is None or (match[1] == name and len(name) < 4):  # a lone "h" is a level or an enthalpy
        return ""
    return match[1] if match[1].lower() in SECONDS_PER else ""
