"""Run Rumoca on a clean copy of the sources, as often as it takes to get the flat model right."""

import json
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from fmu.export.frontend.marks import ALIAS
from fmu.export.frontend.preparing import prepare
from fmu.export.frontend.rumoca_errors import Explainer
from fmu.export.frontend.rumoca_process import RumocaCrash, RumocaError, flat_json
from fmu.export.frontend.rumoca_tree import Node, TreeReader
from fmu.export.frontend.sources import Source
from fmu.export.frontend.staging import WRAPPER, StagedSources
from fmu.export.frontend.syntax import FlatModel, unsupported
from fmu.export.frontend.tokens import Span
from fmu.export.frontend.workarounds.bindings import Bindings
from fmu.export.frontend.workarounds.confused_calls import alias_calls, confused_calls
from fmu.export.frontend.workarounds.function_bodies import OPAQUE_FUNCTION

# Gives the values of those among these names that are Integer or Boolean parameters.
WholeParameters = Callable[[FlatModel, Iterable[str]], dict[str, int | bool]]
_PADDED = "ThermoLoopPadded"


def flatten(
    model: str, sources: Sequence[Source], modifiers: Mapping[str, str], whole_parameters: WholeParameters
) -> FlatModel:
    """The flat form of `model`, with each of `modifiers` (name: Modelica text) applied."""
    short_name = model.rpartition(".")[2]
    changes = ", ".join(f"{name} = {text}" for name, text in modifiers.items())
    variant = f"model {short_name} extends .{model}({changes}); end {short_name};" if modifiers else ""
    entry = prepare(f"{OPAQUE_FUNCTION} package {WRAPPER} {variant} end {WRAPPER};")
    hidden_functions: set[str] = set()
    refusal = None
    while True:
        with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
            staging = StagedSources(Path(folder).resolve(), sources, entry, hidden_functions)
            try:
                flat = _Runs(staging, whole_parameters).flat_model(
                    f"{WRAPPER}.{short_name}" if modifiers else model, model
                )
            except RecursionError:
                raise unsupported(model, "expressions nested this deeply") from None
            except RumocaCrash as crash:
                raise Explainer(staging).explain_crash(model, str(crash)) from None
            except RumocaError as error:
                message = str(error)
            else:
                description, experiment = staging.heading(short_name)
                return replace(flat, description=flat.description or description, experiment=experiment)

            # A complaint about a stand-in would only puzzle the user.
            if refusal is None or not re.search("thermoloop_(body|opaque)", message):
                refusal = Explainer(staging).explain(model, message)
            refused = Explainer(staging).refused_functions(message) - hidden_functions
            if not refused:
                raise refusal
            hidden_functions |= refused


class _Runs:
    def __init__(self, staging: StagedSources, whole_parameters: WholeParameters) -> None:
        self._staging, self._whole_parameters = staging, whole_parameters

    def flat_model(self, model: str, name: str) -> FlatModel:
        """Rumoca may size a loop by the wrong `n` in `wall(n = n)`, so it is then run again on the number."""
        flat, passed_on = self._read(model, name)
        if not passed_on:
            return flat
        values = self._whole_parameters(flat, (x for names in passed_on.values() for x in names))
        literals: dict[int, dict[Span, str]] = defaultdict(dict)
        for span, names in passed_on.items():
            first, *others = {values.get(x) for x in names}
            if first is not None and not others:
                literals[span.source][span] = str(first).lower()
        for number, edits in literals.items():
            self._staging.spell_out(number, edits)
        return self._read(model, name)[0] if literals else flat

    def _read(self, model: str, name: str) -> tuple[FlatModel, dict[Span, list[str]]]:
        """Rumoca's flat model, put right where it has mixed up modifiers or functions."""
        tree = self._load(model)
        load_without = cache(lambda spans: self._load_edited(model, self._staging.without(spans)))
        bindings = Bindings(model, tree, self._staging, load_without)
        settled = bindings.settle()
        self._separate_functions(model, tree)
        return TreeReader(name, self._staging).model(tree, settled), bindings.passed_on

    def _load(self, model: str) -> Node:
        try:
            tree: Node = json.loads(flat_json(self._staging.entry, model))
        except RumocaError as error:
            counts = re.search(r"unbalanced model: (\d+) equations, (\d+) unknowns", str(error))
            if not counts:
                raise
            try:
                return self._load_padded(model, int(counts[2]) - int(counts[1]))
            except RumocaError as second:
                raise RumocaError(f"{error} {second}" if "shape mismatch" in str(second) else error) from None
        return tree

    def _load_padded(self, model: str, missing: int) -> Node:
        """Rumoca miscounts some valid models. Padding gets them past it, and they are counted again later."""
        padding = f"equation {'0 = time; ' * missing}" if missing > 0 else f"Real {ALIAS}[{-missing}];"
        file = Path(self._staging.entry).with_stem(_PADDED)
        file.write_text(f"model {_PADDED} extends .{model}; {padding} end {_PADDED};", encoding="utf-8")
        try:
            tree: Node = json.loads(flat_json(self._staging.entry, _PADDED))
        finally:
            file.unlink()
        tree["variables"].pop(ALIAS, None)
        source = TreeReader.source_id(str(file))
        for equation in tree["equations"]:
            equation["is_padding"] = equation["span"]["source"] == source
        return tree

    def _load_edited(self, model: str, edited: Mapping[str, bytes]) -> Node | None:
        texts = {staged: Path(staged).read_bytes() for staged in edited}
        for staged, text in edited.items():
            Path(staged).write_bytes(text)
        try:
            return self._load(model)
        except RumocaError:
            return None
        finally:
            for staged, text in texts.items():
                Path(staged).write_bytes(text)

    def _separate_functions(self, model: str, tree: Node) -> None:
        if not (confused := confused_calls(tree)):
            return
        edited = {}
        for number, staged in self._staging.files.items():
            aliases = {group.site.start: group.alias for group in confused if group.site.source == number}
            if aliases:
                edited[staged] = alias_calls(Path(staged).read_bytes(), aliases)
        functions = (self._load_edited(model, edited) or {}).get("functions", {})
        for group in confused:
            if not group.redirect(tree["functions"], functions):
                place = self._staging.place(group.site.source, group.site.start) or model
                raise unsupported(place, f"unlike functions that are all called as `{group.name}`")
        tree["functions"] = functions | tree["functions"]
