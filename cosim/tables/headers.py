"""What a header says: a column's name, its unit, and whether it holds the time."""

import re
import unicodedata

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
    r"time|(?:time ?)?stamp(?: utc)?|date|date ?/? ?(?:and |& )?time|elapsed|time (?:utc|local|of day)"
    r"|(?:elapsed|sim|simulation|run|local|utc|test) ?time"
    r"|zeit|uhrzeit|zeitstempel|datum|tiempo|fecha|hora|tempo|temps|heure|aika|tid|tijd|czas"
)
_TIME_NAME = re.compile(rf"(?i:{_TIME_WORDS})|t")  # a capital T is a temperature
_UNIT = re.compile(
    r"[-1%‰]|[°º].{0,2}|deg ?[CFK]?|deg(rees?)?\b.*|rad|rpm|ppm|psi[ag]?|pu|TS|[CFK]|[hH]+:?[mM]+.*|mm:ss|UTC"
    r"|([kMGmµμuchN]?(W|Wh|J|Pa|[bB]ar[ag]?|V|A|g|m|l|L|t|Hz|N|mol|K|1)\^?[23²³]?)([/·*. ][\w/^²³·*.() -]+)?"
)


def is_unit(text: str) -> bool:
    bare = bare_unit(text)
    return bare != text or bare.lower() in SECONDS_PER or _UNIT.fullmatch(bare) is not None


def bare_unit(text: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text


def tidy(header: str) -> str:
    """A header without stray spaces, and without the apostrophe that guards against formulas."""
    header = " ".join(unicodedata.normalize("NFC", header).replace("\u200b", "").split())
    return re.sub(r"^'(?=[-+=@])", "", header)


def split_unit(header: str) -> tuple[str, str]:
    """Split "T [K]" or "T (K)". Modelica's `x[1]` and `der(m)`, and "T (inlet)", are whole names."""
    if match := re.fullmatch(r"(.*?\S)( ?)\[([^\[\]]*)\]", header):
        name, space, unit = match.groups()
        if space or not re.fullmatch(r"[\d, ]+", unit):
            return name, unit.strip()
    elif match := re.fullmatch(r"(.*?\S)( ?)\(([^()]*)\)", header):
        name, space, unit = match.groups()
        if is_time_name(name) or (is_unit(unit) and name != "der" and unit != "1"):
            return name, unit.strip()
    return header, ""


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(name.replace("_", " ").strip()) is not None or bool(unit_in_name(name))


def unit_in_name(name: str) -> str:
    """The unit of a time column called "time_min", "t/s", "Time in h" or just "seconds"."""
    match = re.fullmatch(rf"(?:(?:(?i:{_TIME_WORDS})|t)(?: in |[ ,/]+))?(\w+)", name.replace("_", " "))
    if match is None or (match[1] == name and len(name) < 4):  # a lone "h" is a level or an enthalpy
        return ""
    return match[1] if match[1].lower() in SECONDS_PER else ""
