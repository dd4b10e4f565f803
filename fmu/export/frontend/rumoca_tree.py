"""All that ThermoLoop knows of Rumoca's flat tree. Anything not recognised here is refused."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, Literal, Protocol

from fmu.errors import BuildError
from fmu.export.frontend import syntax as s
from fmu.export.frontend.declarations import ParsedFile
from fmu.export.frontend.marks import BODY_SUFFIX, NOTE
from fmu.export.frontend.syntax import without_subscripts
from fmu.export.frontend.tokens import Span

Node = dict[str, Any]
Settled = dict[str, s.Expression]  # the values of one variable that take the place of its node's
VALUES = ("binding", "start", "min", "max", "nominal")

_OPERATORS = {
    "Add": "+", "Sub": "-", "Mul": "*", "Div": "/", "Exp": "^",
    "AddElem": ".+", "SubElem": ".-", "MulElem": ".*", "DivElem": "./", "ExpElem": ".^",
    "Eq": "==", "Neq": "<>", "Lt": "<", "Le": "<=", "Gt": ">", "Ge": ">=", "And": "and", "Or": "or",
    "Minus": "negate", "DotMinus": "negate", "Not": "not",
    "Array": "{}", "Horizontal": "[,]", "Vertical": "[;]",
}  # fmt: skip
_TYPES: dict[str, s.Type] = {"real": "Real", "integer": "Integer", "boolean": "Boolean", "string": "String"}
_NAMED_ARGUMENT = "__rumoca_named_arg__."
_COMPUTED_SUBSCRIPT = re.compile(r"\[[^\]]*[^\]\d, ]")


def _variant(node: Node | str) -> tuple[str, Any]:
    return (node, {}) if isinstance(node, str) else next(iter(node.items()))


class Texts(Protocol):
    """The files that Rumoca has read."""

    def parsed(self, source_id: int) -> ParsedFile: ...
    def is_stream(self, declaration: Span) -> bool: ...
    def is_withheld(self, value: Span) -> bool: ...
    def place(self, source_id: int, offset: int) -> str | None: ...
    def code_at(self, span: Span) -> str: ...
    def names_in_conditions(self) -> set[str]: ...


def _span(node: Node) -> Span:
    return Span(node["source"], node["start"], node["end"])


def span_of(expression: Node | None) -> Span | None:
    span = expression and _variant(expression)[1].get("span")
    return _span(span) if span else None


def _prefix(node: Node) -> Literal["", "discrete", "flow", "stream"]:
    if node["flow"] or node["stream"]:
        return "flow" if node["flow"] else "stream"
    return "discrete" if _variant(node["variability"])[0] == "Discrete" else ""


def _joins_streams(equation: Node, tree: Node) -> bool:
    """Rumoca has taken stream variables for potentials, and made them equal."""
    kind, origin = _variant(equation["origin"])
    if kind != "Connection":
        return False
    name = origin["lhs"]
    variable = tree["variables"].get(name) or tree["variables"].get(name.rpartition("[")[0])
    return bool(variable and variable["stream"])


def with_real_bodies(functions: dict[str, s.Function]) -> dict[str, s.Function]:
    """The functions, with each stand-in replaced by the one that it stands for."""
    found = dict(functions)
    for name, function in functions.items():
        match function.body[-1:]:
            case [s.If(then=[s.Assign(value=s.Call(function=real))])] if real.endswith(BODY_SUFFIX):
                found[name] = functions[real]
    return found


def branch_parameters(tree: Node) -> set[str]:
    """Those by which Rumoca has chosen among equations. It lists what each name may mean, innermost first."""
    selections = tree.get("parameter_branch_selections", [])
    declared = set(map(without_subscripts, tree["variables"])) if selections else set()
    used: set[str] = set()
    for reference in (reference for selection in selections for reference in selection["references"]):
        meanings = [without_subscripts(name) for name in reference]
        found = [name for name in meanings if name in declared]
        used.update(found[:1] or (x for x in declared if f".{x}".endswith(f".{meanings[-1]}")))
    return used


class TreeReader:
    def __init__(self, name: str, texts: Texts) -> None:
        self._name = name
        self._texts = texts
        self._deciding = texts.names_in_conditions()
        self._here = name

    @staticmethod
    def source_id(file_name: str) -> int:
        """Spans name their file by this 64-bit FNV-1a hash."""
        digest = 0xCBF29CE484222325
        for byte in file_name.replace("\\", "/").encode():
            digest = (digest ^ byte) * 0x100000001B3 % 2**64
        return digest

    def model(self, tree: Node, settled: dict[str, Settled]) -> s.FlatModel:
        if tree["is_partial"] or tree["class_type"] not in ("Model", "Block", "Class"):
            kind = "partial" if tree["is_partial"] else f"a {tree['class_type'].lower()}"
            raise BuildError(f"{self._name} is {kind}. Name a complete model or block.")
        if tree["when_chains"] or tree["algorithms"] or tree["initial_algorithms"]:  # all are withheld
            raise s.unsupported(self._name, "a `when` or an algorithm that it could not mark out")
        for node in tree["variables"].values():
            node["stream"] = self._texts.is_stream(_span(node["source_span"]))
        notes = [tree["variables"].pop(name) for name in list(tree["variables"]) if NOTE in name]
        used = branch_parameters(tree)
        variables = {
            name: self._variable(node, settled.get(name, {}), tree, used)
            for name, node in tree["variables"].items()
            if not self._is_outer_parameter(node)
        }
        self._check_notes(notes, variables)
        return s.FlatModel(
            name=self._name,
            description=tree["model_description"],
            variables=variables,
            dynamic=self._section(tree, ""),
            initial=self._section(tree, "initial_"),
            functions={name: self._function(node) for name, node in tree["functions"].items()},
            enumeration_literals=tree["enum_literal_ordinals"],
            junctions=self._junctions(tree),
        )

    def _check_notes(self, notes: list[Node], variables: dict[str, s.FlatVariable]) -> None:
        scalars = [name for name, variable in variables.items() if notes and not variable.shape]
        single = {name[: dot.start()] for name in scalars for dot in re.finditer(r"\.", name)}
        for note in notes:
            owner = note["name"].partition(NOTE)[0]
            kind, *names = note["description"].split()
            for name in (owner + name for name in names):
                if kind == "condition" and name in variables and variables[name].type == "Real":
                    feature = f"a `connect` whose condition depends on a Real ({name})"
                    raise s.unsupported(self._enter(note, "source_span"), feature)
                if kind == "array" and name in single:
                    feature = f"the size of the array of components {name}"
                    raise s.unsupported(self._enter(note, "source_span"), feature)

    def _is_outer_parameter(self, node: Node) -> bool:
        """Rumoca has sent every use to the inner one, and left this without a value."""
        if node["binding"] or _variant(node["variability"])[0] != "Parameter":
            return False
        span = _span(node["source_span"])
        words = (
            self._texts.code_at(Span(span.source, max(0, span.start - 200), span.end))
            .rpartition(";")[2]
            .split()
        )
        return "outer" in words and "inner" not in words

    def _enter(self, node: Node, key: str = "span") -> str:
        span = node.get(key)
        self._here = (span and self._texts.place(span["source"], span["start"])) or self._name
        return self._here

    def _variable(self, node: Node, settled: Settled, tree: Node, used: set[str]) -> s.FlatVariable:
        name, place = node["name"], self._enter(node, "source_span")
        type_id = tree["effective_types"][str(node["type_id"])]["canonical_type"]
        predefined = {number: _TYPES.get(kind) for kind, number in tree["predefined_types"].items()}
        is_enumeration = type_id in tree["enumeration_type_roots"]
        kind = node.get("type") or ("Enumeration" if is_enumeration else predefined.get(type_id))
        if kind is None:
            raise s.unsupported(place, f"the type of {name} ({tree['variable_type_names'].get(name)})")

        # Rumoca fills in a missing start value, and gives it the span of the declaration.
        is_filled_in = span_of(node["start"]) == _span(node["source_span"])
        given = (key for key in VALUES if node[key] and not (key == "start" and is_filled_in))
        values = {key: self._expression(node[key]) for key in given if key not in settled} | settled
        role = self._role(node, tree, "binding" in values)
        fixed = s.Operation("{}", tuple(map(s.Literal, node["fixed"] or [role == "parameter"])))
        path = without_subscripts(name)
        return s.FlatVariable(
            name=name,
            type=kind,
            role=role,
            shape=tuple(node["dims"]),
            binding=values.get("binding"),
            assumed=self._assumed(node, values) if role in ("parameter", "constant") else None,
            attributes={key: values[key] for key in VALUES[1:] if key in values},
            fixed=values.get("fixed", fixed),
            unit=node["unit"] or None,
            description=node["description"],
            public=not node["is_protected"],
            final=tree["variable_final_flags"].get(name, False),
            structural=path in used
            or path.rpartition(".")[2] in self._deciding
            or (node["evaluate"] and not tree["variable_final_flags"].get(name, False)),
            place=place,
            prefix=_prefix(node),
        )

    def _assumed(self, node: Node, values: Settled) -> s.Expression | None:
        """Rumoca can have made no wrong use of a value that it has not seen."""
        return (
            values.get("binding")
            if node.get("withheld")
            else self._optional(node.get("assumed", node["binding"]))
        )

    def _junctions(self, tree: Node) -> list[list[tuple[str, bool]]]:
        if not any(node["stream"] for node in tree["variables"].values()):
            return []
        origins = (_variant(node["origin"]) for node in tree["equations"])
        sums = (origin["description"].removesuffix(" = 0") for kind, origin in origins if kind == "FlowSum")
        return [[(x.removeprefix("-"), not x.startswith("-")) for x in terms.split(" + ")] for terms in sums]

    def _role(self, node: Node, tree: Node, is_bound: bool) -> s.Role:
        variability, causality = _variant(node["variability"])[0], _variant(node["causality"])[0]
        if variability in ("Constant", "Parameter"):
            return "constant" if variability == "Constant" else "parameter"
        owner, dot, _ = node["name"].partition(".")
        owner = owner.partition("[")[0]
        at_top = (
            not dot or owner in tree["top_level_connectors"] or owner in tree["top_level_input_components"]
        )
        if node["is_protected"] or not (at_top or owner in tree["record_instances"]):
            return "local"
        if causality == "Input" and not is_bound:
            return "input"
        return "output" if causality == "Output" else "local"

    def _section(self, tree: Node, prefix: str) -> s.Section:
        section = s.Section()
        equations = tree[f"{prefix}equations"]
        placeholders: set[int] = set()
        for loop in tree[f"{prefix}structured_equations"]:
            # Rumoca writes out only the ends of a regular loop, and `der(x[i]) = 0` in between.
            if not loop.get("interiors_materialized"):
                unrolled = list(self._unroll(loop, equations[loop["first_equation_index"]]))
                if not _joins_streams(equations[loop["first_equation_index"]], tree):
                    section.equations.extend(unrolled)
                placeholders.update(range(first := loop["first_equation_index"], first + len(unrolled)))
        for position, node in enumerate(equations):
            if position not in placeholders and not _joins_streams(node, tree):
                self._enter(node)
                section.equations.append(s.Equation(*self._sides(node["residual"]), self._here))
        section.assertions.extend(self._assertion(node) for node in tree[f"{prefix}assert_equations"])
        return section

    def _unroll(self, loop: Node, first: Node) -> Iterator[s.Equation]:
        place = self._enter(first)
        template = loop.get("template") or {}
        if len(template.get("body", ())) != loop["equations_per_point"]:
            raise s.unsupported(place, "this for loop")
        binders = loop["domain"]["binders"]
        names = [binder["display_name"] for binder in binders]
        ranges = [range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders]
        body = [(self._enter(_variant(node)[1]), self._sides(node)) for node in template["body"]]
        for point in itertools.product(*ranges):
            for place, (left, right) in body:
                yield s.Equation(left, right, place, tuple(zip(names, point, strict=True)))

    def _sides(self, residual: Node) -> tuple[s.Expression, s.Expression | None]:
        expression = self._expression(residual)
        if isinstance(expression, s.Operation) and expression.operator == "-":
            return expression.operands[0], expression.operands[1]
        return expression, None

    def _assertion(self, node: Node) -> s.Assert:
        place = self._enter(node)
        condition, message = self._expression(node["condition"]), self._expression(node["message"])
        return s.Assert(condition, message, self._optional(node.get("level")), place)

    def _function(self, node: Node) -> s.Function:
        self._enter(node)
        inputs, outputs, protected = (
            tuple(self._local(item) for item in node[key]) for key in ("inputs", "outputs", "locals")
        )
        if node["external"]:
            return s.Function(inputs, outputs, (), (), "external")
        kind = "constructor" if node["is_constructor"] else "algorithm"
        return s.Function(inputs, outputs, protected, self._block(node["body"]), kind)  # type: ignore[arg-type]

    def _local(self, node: Node) -> s.Local:
        shape = self._subscripts(node["shape_expr"]) or tuple(
            s.Literal(size) for size in node["effective_type"]["dimensions"]
        )
        record = node["type_name"] if node.get("type_class") == "Record" else None
        return s.Local(node["name"], shape, self._optional(node["default"]), record)

    def _block(self, nodes: list[Node] | None) -> tuple[s.Statement, ...]:
        return tuple(self._statement(node) for node in nodes or () if _variant(node)[0] != "Empty")

    def _statement(self, statement: Node) -> s.Statement:
        kind, node = _variant(statement)
        place = self._enter(node)
        match kind:
            case "Assignment":
                return s.Assign((self._path(node["comp"]),), self._expression(node["value"]), place)
            case "FunctionCall":
                targets = tuple(self._path(out) if out and out["parts"] else None for out in node["outputs"])
                function = node["comp"].get("name") or ".".join(
                    part["ident"] for part in node["comp"]["parts"]
                )
                return s.Assign(targets, self._call(function, node["args"]), place)
            case "If":
                otherwise = self._block(node["else_block"])
                for block in reversed(node["cond_blocks"]):
                    condition = self._expression(block["cond"])
                    otherwise = (s.If(condition, self._block(block["stmts"]), otherwise, place),)
                return otherwise[0]
            case "For":
                body = self._block(node["equations"])
                for index in reversed(node["indices"]):
                    body = (s.For(index["ident"], self._expression(index["range"]), body, place),)
                return body[0]
            case "While":
                return s.While(
                    self._expression(node["block"]["cond"]), self._block(node["block"]["stmts"]), place
                )
            case "Break" | "Return":
                return s.Jump("break" if kind == "Break" else "return", place)
            case "Assert":
                return self._assertion(node)
        raise s.unsupported(place, f"`{kind.lower()}` statements")

    def _optional(self, node: Node | None) -> s.Expression | None:
        return self._expression(node) if node else None

    def _all(self, nodes: list[Node]) -> tuple[s.Expression, ...]:
        return tuple(self._expression(node) for node in nodes)

    def _expression(self, expression: Node) -> s.Expression:
        kind, node = _variant(expression)
        match kind:
            case "Literal":
                value = _variant(node["value"])[1]
                if value is None:  # JSON has no infinity
                    raise s.unsupported(self._here, "a constant that is not finite")
                return s.Literal(value)
            case "VarRef":
                name = node["name"]
                computed = _COMPUTED_SUBSCRIPT.search(name["name"]) and name.get("component_ref")
                base = self._path(name["component_ref"]) if computed else s.Name(name["name"])
                return s.Index(base, self._subscripts(node["subscripts"])) if node["subscripts"] else base
            case "Index":
                return s.Index(self._expression(node["base"]), self._subscripts(node["subscripts"]))
            case "FieldAccess":
                return s.Field(self._expression(node["base"]), node["field"])
            case "Binary" if node["op"] in _OPERATORS:
                return s.Operation(_OPERATORS[node["op"]], self._all([node["lhs"], node["rhs"]]))
            case "Unary" if node["op"] in ("Plus", "DotPlus"):
                return self._expression(node["rhs"])
            case "Unary" if node["op"] in _OPERATORS:
                return s.Operation(_OPERATORS[node["op"]], self._all([node["rhs"]]))
            case "BuiltinCall" if node["function"] == "Smooth":
                return s.Operation("noEvent", self._all(node["args"][1:]))
            case "BuiltinCall":
                return s.Operation(
                    node["function"][0].lower() + node["function"][1:], self._all(node["args"])
                )
            case "StringConversion":
                return s.Operation("String", self._all([node["value"]]))
            case "FunctionCall":
                return self._call(node["name"]["name"], node["args"])
            case "Array":
                return s.Operation(_OPERATORS[node["kind"]], self._all(node["elements"]))
            case "Tuple":
                return s.Operation("()", self._all(node["elements"]))
            case "Empty":
                return s.Operation("()", ())
            case "Range":
                step = self._optional(node["step"]) or s.Literal(1)
                return s.Operation(
                    ":", (self._expression(node["start"]), step, self._expression(node["end"]))
                )
            case "If":
                result = self._expression(node["else_branch"])
                for condition, value in reversed(node["branches"]):
                    result = s.Conditional(self._expression(condition), self._expression(value), result)
                return result
            case "ArrayComprehension" if not node["filter"]:
                result = self._expression(node["expr"])
                for index in node["indices"]:  # the last iterator is the first dimension
                    result = s.Comprehension(result, index["name"], self._expression(index["range"]))
                return result
        raise s.unsupported(self._here, f"this kind of expression ({kind})")

    def _call(self, function: str, arguments: list[Node]) -> s.Call:
        positional, named = [], []
        for argument in self._all(arguments):
            if isinstance(argument, s.Call) and argument.function.startswith(_NAMED_ARGUMENT):
                named.append((argument.function.removeprefix(_NAMED_ARGUMENT), argument.positional[0]))
            else:
                positional.append(argument)
        return s.Call(function, tuple(positional), tuple(named))

    def _path(self, reference: Node) -> s.Expression:
        path: s.Expression | None = None
        for part in reference["parts"]:
            path = s.Field(path, part["ident"]) if path else s.Name(part["ident"])
            if part["subs"]:
                path = s.Index(path, self._subscripts(part["subs"]))
        assert path is not None
        return path

    def _subscripts(self, subscripts: list[Node]) -> tuple[s.Expression | None, ...]:
        return tuple(
            s.Literal(node["value"]) if kind == "Index" else self._optional(node.get("expr"))
            for kind, node in map(_variant, subscripts)
        )
