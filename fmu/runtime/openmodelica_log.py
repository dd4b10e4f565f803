"""What OpenModelica's FMUs print, put as the messages of other FMUs are."""

import re

_PLACE = r"\[(?P<place>[^\n]*?:\d+):\d+-\d+:\d+:\w+\]"
_ASSERTION = re.compile(
    rf"^LOG_ASSERT +\| (?P<level>warning|error) +\| (?:{_PLACE}\n\|[ |]*)?"
    r"The following assertion has been violated (?:during initialization )?at time (?P<time>\S+)\n"
    r'\|[ |]*\([^\n]*?\) --> "(?P<text>(?:[^\n]|\n\|)*)"$',
    re.MULTILINE,
)
_REWORDED = (
    (r"^LOG_SOLVER +\| info.*\n?", ""),  # a dozen lines of settings at each start
    (r"^LOG_ASSERT +\| debug +\| ", "error: "),
    (
        rf"^{_PLACE}Modelica Terminate: (.*)!$",
        r"\2 (terminate at \1, which ends the process of an OpenModelica FMU)",
    ),
    (
        r"fmi2DoStep: ##CVODE## -1 error occurred at time = (\S+)\.",
        r"error: its CVODE stopped at time \1 s, after the 1,000 steps that it allows itself in one call. "
        r'Give the plant a shorter step, or interface = "model-exchange".\n',
    ),
)


def reworded(log: str) -> str:
    """Any other FMU's log stays as it is."""
    log = _ASSERTION.sub(_assertion, log)
    for pattern, wording in _REWORDED:
        log = re.sub(pattern, wording, log, flags=re.MULTILINE)
    return log


def _assertion(found: re.Match[str]) -> str:
    text = re.sub(r"\n\|[ |]*", " ", found["text"])
    place = f" at {found['place']}" if found["place"] else ""
    return f"{found['level']}: {text} (assertion{place}, time {float(found['time']):.9g} s)"
