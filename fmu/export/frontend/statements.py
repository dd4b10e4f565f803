"""Parse equations, algorithms and functions."""

from collections.abc import Callable, Collection, Sequence

from fmu.errors import BuildError
from fmu.export.frontend import syntax as s
from fmu.export.frontend.declarations import Code
from fmu.export.frontend.expressions import ExpressionParser, Resolver, in_order, winner
from fmu.export.frontend.scopes import Instances, NotResolvedError, Scope, UnknownNameError

Places = Callable[[int, int], str]  # from a file's number and a byte in it
_ENDS_A_BLOCK = ("", "end", "else", "elseif", "elsewhen")


class CodeReader(Resolver):
    """`functions` gathers those that the code read so far calls."""

    def __init__(self, instances: Instances, places: Places) -> None:
        super().__init__(instances)
        self.places = places
        self.functions: dict[str, s.Function] = {}
        self._names: dict[Scope, str] = {}

    def statements(self, code: Code, scope: Scope) -> tuple[s.Statement, ...]:
        """Those of a model. What cannot be read is refused with its place."""
        parser = _StatementParser(code, scope, self)
        try:
            return parser.section()
        except UnknownNameError as error:
            raise BuildError(f"{parser.place}: nothing called '{error}' is declared here.") from None
        except NotResolvedError as error:
            raise s.unsupported(parser.place, str(error)) from None

    def function(self, scope: Scope) -> str:
        if scope not in self._names:
            # Rumoca's names never begin with a dot.
            name = "." + ".".join(scope.full_name)
            while name in self._names.values():
                name = f".{name}"
            before = len(self._names)
            self._names[scope] = name
            try:
                self.functions[name] = self._function(scope)
            except NotResolvedError:  # those read meanwhile may call this one
                self._names = dict(list(self._names.items())[:before])
                raise
        return self._names[scope]

    def _function(self, scope: Scope) -> s.Function:
        family = list(scope.family())
        if family[-1].definition.name == "ExternalObject":
            if not (constructor := scope.member("constructor")):
                raise UnknownNameError(f"{scope.definition.name}.constructor")
            return self._function(constructor)
        if scope.declarations:  # a constant of a record's type: the bare record is meant
            scope = Scope(scope.definition, scope.parent, scope.stored)
        members = {name: x for name in scope.components() if (x := scope.member(name))}
        if "record" in scope.definition.prefixes:
            is_open = {x for base in family for x in base.definition.open_fields}
            inputs, fixed = (
                self._locals([x for x in members if (x in is_open) == wanted], members, scope)
                for wanted in (True, False)
            )
            return s.Function(inputs, (), fixed, (), "constructor")
        if "function" not in scope.definition.prefixes:
            raise NotResolvedError(f"a call of {scope.definition.name}, which is no function")

        roles = {x: [r for r in ("input", "output") if member.has_prefix(r)] for x, member in members.items()}
        inputs, outputs, protected = (
            self._locals([x for x in members if roles[x] == role], members, scope)
            for role in (["input"], ["output"], [])
        )
        if scope.definition.name == "loadResource":  # which the standard library leaves to each tool
            return s.Function(inputs, outputs, (), (), "external", "loadResource")
        for base in family:
            if symbol := base.definition.external:
                return s.Function(inputs, outputs, (), (), "external", symbol)
            for code in base.definition.sections:
                body = _StatementParser(code, base, self, members).section()
                return s.Function(inputs, outputs, protected, body, "algorithm")
        return s.Function(inputs, outputs, protected, (), "algorithm")

    def _locals(self, names: Sequence[str], members: dict[str, Scope], owner: Scope) -> tuple[s.Local, ...]:
        family = list(owner.family())
        declared = []
        for name in names:
            member = members[name]
            home = next(x for x in family if name in x.definition.elements)
            modifiers = [member.declarations[0].modifier]
            modifiers += [modifier for base in member.family() for _, modifier in base.definition.bases]
            brackets = (words for modifier in modifiers for words in modifier.sizes)
            shape = tuple(
                x for words in brackets for x in ExpressionParser(words, home, self, members).sizes()
            )
            layer = winner(member)
            default = self.value(layer, members if layer.scope in family else ()) if layer else None
            is_record = "record" in member.definition.prefixes
            if is_record and not layer and member.declarations[0].modifier.inner:
                raise NotResolvedError(f"the modifiers of the record {name} in a function")
            declared.append(s.Local(name, shape, default, self.function(member) if is_record else None))
        return tuple(declared)


class _StatementParser(ExpressionParser):
    def __init__(self, code: Code, scope: Scope, reader: CodeReader, local: Collection[str] = ()) -> None:
        super().__init__(code.file.words[code.start : code.end], scope, reader, local)
        self._code, self._places = code, reader.places
        self._enter()

    def section(self) -> tuple[s.Statement, ...]:
        statements = self._block()
        self._expect("")
        return statements

    def _variable(self, name: str) -> s.Expression:
        """Code that is never reached may name a component that does not exist."""
        return self._subscripted(s.Name(name))

    def _enter(self) -> str:
        token = self._code.start + self._at
        self.place = self._places(*self._code.file.span(token, token + 1)[:2])
        return self.place

    def _block(self) -> tuple[s.Statement, ...]:
        statements: list[s.Statement] = []
        while self._peek() not in _ENDS_A_BLOCK:
            if self._peek() not in ("connect", "Connections", "annotation"):  # which are Rumoca's
                statements += self._statement(self._enter())
                if not self._peek().startswith(('"', ";", "annotation")):
                    self._expect(";")
            while self._next() not in (";", ""):
                pass
        return tuple(statements)

    def _branches(self, keyword: str) -> list[tuple[s.Expression, tuple[s.Statement, ...]]]:
        branches: list[tuple[s.Expression, tuple[s.Statement, ...]]] = []
        while not branches or self._take(keyword):
            condition = self._expression()
            self._expect("then")
            branches.append((condition, self._block()))
        return branches

    def _end(self, keyword: str) -> None:
        self._expect("end")
        self._expect(keyword)

    def _statement(self, place: str) -> tuple[s.Statement, ...]:
        """One, or none for an `if` or a `for` that holds only connections."""
        if self._take("if"):
            branches = self._branches("elseif")
            result = self._block() if self._take("else") else ()
            self._end("if")
            for condition, then in reversed(branches):
                result = (s.If(condition, then, result, place),) if then or result else ()
            return result
        if self._take("for"):
            outside, iterators = list(self._local), self._iterators()
            self._expect("loop")
            result, self._local = self._block(), outside
            self._end("for")
            for name, values in reversed(iterators):
                result = (s.For(name, values, result, place),) if result else ()
            return result
        if self._take("when"):
            branches = self._branches("elsewhen")
            self._end("when")
            return (s.When(tuple(branches), place),)
        if self._take("while"):
            condition = self._expression()
            self._expect("loop")
            body = self._block()
            self._end("while")
            return (s.While(condition, body, place),)
        if jump := self._take("break", "return"):
            return (s.Jump("break" if jump == "break" else "return", place),)
        return (self._plain(place),)

    def _plain(self, place: str) -> s.Statement:
        if self._peek(1) == "(" and (name := self._take("assert", "reinit")):
            self._next()
            match name, in_order(name, self._arguments(")")[0]):
                case "assert", (condition, message, *level):
                    return s.Assert(condition, message, level[0] if level else None, place)
                case "reinit", (state, value):
                    return s.Reinit(state, value, place)
            raise NotResolvedError(f"these arguments of `{name}`")
        left = self._expression()
        if self._code.kind == "equation" and self._take("="):
            return s.Equation(left, self._expression(), place)
        if self._code.kind == "algorithm" and self._take(":="):
            several = isinstance(left, s.Operation) and left.operator == "()"
            targets = left.operands if several else (left,)  # type: ignore[union-attr]
            kept = tuple(None if x == s.Operation("()", ()) else x for x in targets)
            return s.Assign(kept, self._expression(), place)
        if not isinstance(left, s.Call):
            raise NotResolvedError(f"`{self._peek()}` in this place")
        return s.Assign((), left, place)
