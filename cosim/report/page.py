"""Sections of exhibits as an HTML page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import jinja2
from markupsafe import Markup

from controllers import Chart, Note, Table
from controllers.exhibits import Exhibit
from cosim.files import replacing
from cosim.report.charts import figure
from cosim.report.numbers import cell_text, is_number


@dataclass(frozen=True)
class Section:
    title: str
    exhibits: Sequence[Exhibit]
    folded: bool = False
    """Detail that opens on a click."""


def write_report(path: Path, title: str, sections: Sequence[Section]) -> None:
    page = _template().render(
        title=title, sections=[section for section in sections if section.exhibits], plotly=_plotly_script()
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell_text, "figure": figure}
    environment.tests |= {
        "note": lambda exhibit: isinstance(exhibit, Note),
        "table": lambda exhibit: isinstance(exhibit, Table),
        "chart": lambda exhibit: isinstance(exhibit, Chart),
        "numeric": is_number,
    }
    return environment.get_template("page.html.j2")


def _plotly_script() -> Markup:
    """Read from the package's folder, since importing plotly takes longer than writing the report."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Markup((Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))
