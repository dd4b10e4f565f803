"""Run Rumoca on a clean copy of the sources, as often as it takes to get the flat model right."""

import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from fmu.errors import BuildError
from fmu.export.frontend.preparing import prepare
from fmu.export.frontend.rumoca_errors import Explainer
from fmu.export.frontend.rumoca_process import RumocaCrash, RumocaError
from fmu.export.frontend.rumoca_tree import Node, TreeReader, with_real_bodies
from fmu.export.frontend.scopes import Instances
from fmu.export.frontend.size_limit import check_size
from fmu.export.frontend.sources import Source
from fmu.export.frontend.staging import WRAPPER, StagedSources
from fmu.export.frontend.statements import CodeReader
from fmu.export.frontend.syntax import FlatModel, unsupported
from fmu.export.frontend.tokens import Span
from fmu.export.frontend.workarounds.balance import load_unbalanced
from fmu.export.frontend.workarounds.bindings import Bindings
from fmu.export.frontend.workarounds.confused_calls import alias_calls, confused_calls
from fmu.export.frontend.workarounds.function_bodies import OPAQUE_FUNCTION
from fmu.export.frontend.workarounds.loop_sizes import spelled_out
from fmu.export.frontend.workarounds.withheld_code import OTHER_REAL, read_withheld

# Gives the values of those among these names that are Integer or Boolean parameters.
WholeParameters = Callable[[FlatModel, Iterable[str]], dict[str, int | bool]]


def flatten(
    model: str, sources: Sequence[Source], modifiers: Mapping[str, str], whole_parameters: WholeParameters
) -> FlatModel:
    """The flat form of `model`, with each of `modifiers` (name: Modelica text) applied."""
    short_name = model.rpartition(".")[2]
    changes = ", ".join(f"{name} = {text}" for name, text in modifiers.items())
    variant = f"model {short_name} extends .{model}({changes}); end {short_name};" if modifiers else ""
    entry = prepare(f"{OPAQUE_FUNCTION} type {OTHER_REAL} = Real; package {WRAPPER} {variant} end {WRAPPER};")
    entry_class = f"{WRAPPER}.{short_name}" if modifiers else model
    hidden_functions: set[str] = set()
    refusal = None
    while True:
        with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
            try:
                staging = StagedSources(Path(folder).resolve(), sources, entry, hidden_functions)
                check_size(staging, entry_class, model)
                flat = _Runs(staging, whole_parameters).flat_model(entry_class, model)
            except RecursionError:
                raise unsupported(model, "expressions nested this deeply") from None
            except RumocaCrash as crash:
                raise Explainer(staging).explain_crash(model, str(crash)) from None
            except RumocaError as error:
                message = str(error)
            except BuildError as error:  # Rumoca has not seen all of the code
                raise Explainer(staging).syntax_error() or error from None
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
        flat, passed_on = self._read(model, name)
        if not passed_on:
            return flat
        literals = spelled_out(
            passed_on, self._whole_parameters(flat, (x for names in passed_on.values() for x in names))
        )
        for number, edits in literals.items():
            self._staging.spell_out(number, edits)
        return self._read(model, name)[0] if literals else flat

    def _read(self, model: str, name: str) -> tuple[FlatModel, dict[Span, list[str]]]:
        """Rumoca's flat model, put right where it has mixed up modifiers or functions."""
        staging = self._staging
        tree = self._load_what_it_takes(model)
        reader = CodeReader(
            Instances(staging.top_level(), model, tree["variables"]), lambda *at: staging.place(*at) or name
        )
        load_without = cache(lambda spans: self._load_edited(model, staging.without(spans)))
        bindings = Bindings(model, tree, staging, reader, load_without)
        settled = bindings.settle()
        self._separate_functions(model, tree)
        flat = TreeReader(name, staging).model(tree, settled)
        read_withheld(
            reader, {x: code for file in staging.withheld.values() for x, code in file.code.items()}, flat
        )
        return replace(
            flat, functions=with_real_bodies(flat.functions | reader.functions)
        ), bindings.passed_on

    def _load_what_it_takes(self, model: str) -> Node:
        while True:
            try:
                return self._load(model)
            except RumocaError as error:
                if (policy := self._staging.policy.after(error)) == self._staging.policy:
                    raise
                self._staging.withhold(policy)

    def _load(self, model: str) -> Node:
        return load_unbalanced(self._staging.entry, model)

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
