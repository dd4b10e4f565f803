"""Keep Rumoca from mixing classes up, by giving each use a class of its own.

- It takes functions or records of one name for the same. A model calls them by an alias instead.
  One named like a built-in function is passed over, and gets a trap.
- `package B = A(k = 2)` changes `A.k` as well. B extends an alias of A instead.
- It drops the modifier in `redeclare model M = A(k = 2)`. That class is declared apart.
- A model in a package that others extend sees the constants of any one of them, a constant keeps the first
  of two modifiers, and a `redeclare` loses the modifiers of the class that it replaces. These get traps.
- It looks up `.A` like `A`. That gets a trap where a class inside another is called A.
- An array of components whose size it cannot evaluate becomes one component. Arrays are noted, to be checked.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from fmu.export.sources import IDENTIFIER, code_only
from fmu.export.tokens import CLASS_KINDS, DEPTH, Trap, TrapEditor

ALIAS = "thermoloop_alias_"
_BUILT_IN = re.compile(
    r"abs|sign|sqrt|a?sin|a?cos|a?tan|atan2|sinh|cosh|tanh|exp|log|log10|min|max|sum|mod|rem"
)
_NUMBERS = ("Real", "Integer", "Boolean")
_AFTER_A_NAME = ("if", "annotation", "constrainedby")
_CALLABLE = re.compile(rf"\b(?:function|record)\s+(?:extends\s+)?({IDENTIFIER})")


class _Class(NamedTuple):
    kind: str
    name: str
    body: int  # its first token after the heading
    end: int


class Survey:
    """What all of the user's files declare. Classes go by their last name alone, which errs towards care."""

    def __init__(self, own: Iterable[str], library: Iterable[str]) -> None:
        self.ambiguous: dict[str, str] = {}  # the kind of each function or record that has a namesake
        self.complete_packages: set[str] = set()
        self.extended: dict[str, set[str]] = defaultdict(set)  # by package: the names written before it
        self.bases: dict[str, set[str]] = defaultdict(set)  # by package
        self.modified: dict[str, set[str]] = defaultdict(set)  # by package
        self.to_restate: dict[str, set[str]] = defaultdict(set)  # modifiers, by replaceable class
        self.callables: dict[str, list[str]] = defaultdict(list)
        for text in own:
            _Editor(text, "", {}).report(self)
        texts = library if self.callables else ()
        elsewhere = Counter(name for text in texts for name in _CALLABLE.findall(code_only(text)))
        for name, kinds in self.callables.items():
            if len(kinds) + elsewhere[name] > 1 and set(kinds) in ({"function"}, {"record"}):
                self.ambiguous[name] = kinds[0]

    def _family(self, package: str) -> list[str]:
        family = [package]
        for member in family:
            family += self.bases[member].difference(family)
        return family

    def modified_in(self, package: str) -> set[str]:
        """The constants that a package or any of its ancestors modifies."""
        return set().union(*(self.modified[member] for member in self._family(package)))

    def is_extended(self, package: str, parent: str) -> bool:
        """`extends Icons.Examples` is known not to mean `Plants.Examples`."""
        return any(
            x not in self.complete_packages or parent in self._family(x) for x in self.extended[package]
        )


def separate_classes(text: str, prefix: str, traps: dict[str, Trap], survey: Survey) -> str:
    editor = _Editor(text, prefix, traps)
    while editor.edit_redeclarations(survey):  # what is moved out may hold more of them
        editor = _Editor(editor.result(), prefix := f"{prefix}_", traps)
    editor.edit_packages(survey)
    editor.edit_calls(survey)
    editor.edit_global_names()
    editor.note_arrays()
    return editor.result()


def alias_calls(text: bytes, aliases: Mapping[int, str]) -> bytes:
    """Have the calls that begin at these bytes go through these aliases."""
    editor = _Editor(text.decode("latin-1"), "", {})
    editor.edit_calls_at(aliases)
    return editor.result().encode("latin-1")


class _Editor(TrapEditor):
    @cached_property
    def _classes(self) -> list[_Class]:
        """Those that are written out in full, each before the one that encloses it."""
        classes, opened = [], []
        for token, word in enumerate(self._words):
            if word in CLASS_KINDS:
                name = token + 1 + (self._word(token + 1) == "extends")
                body = self._find(name + 2, ")") + 1 if self._word(name + 1) == "(" else name + 1
                while self._word(body).startswith(('"', "+")):
                    body += 1
                if self._word(body) != "=":
                    opened.append((word, self._word(name), body))
            elif word == "end" and opened and self._word(token + 1) == opened[-1][1]:
                classes.append(_Class(*opened.pop(), token))
        return classes

    def _owner(self, token: int) -> _Class | None:
        return next((x for x in self._classes if x.body <= token < x.end), None)

    def _declare(self, user: int, declaration: str) -> None:
        """Put a class where the token `user` sees it."""
        owner = self._owner(user)
        token = owner.body if owner else user
        while not owner and self._word(token - 1) not in (";", ""):
            token -= 1
        self._put_before(token, declaration)

    def _modified(self, bracket: int) -> dict[str, str]:
        """The modifiers inside this bracket, if it is one, by name."""
        modifiers, token = {}, bracket
        while self._word(token) == ("(" if token == bracket else ",") and self._word(token + 1) != ")":
            rest = self._find(token + 1, "(", "=", ",", ")")
            token = self._find(rest, ",", ")")
            modifiers[self._word(rest - 1)] = self._one_line(rest, token)
        return modifiers

    def _element(self, prefix: int) -> tuple[str, str, int]:
        """The kind (empty for a component), name and modification of the element after a prefix."""
        token = self._find(prefix, "(", "=", "[", ";", ",", ")", "constrainedby", *CLASS_KINDS)
        if (kind := self._word(token)) in CLASS_KINDS:
            short = self._word(token + 2) == "="
            return kind, self._word(token + 1), self._after_name(token + 3) if short else token
        name = token - 1
        while self._word(name).startswith('"'):
            name -= 1
        return "", self._word(name), self._find(token + 1, "]") + 1 if kind == "[" else token

    def _package_bases(self) -> Iterator[tuple[str, int, int]]:
        """Each package that extends another, and the tokens at which the other's name starts and ends."""
        for token, word in enumerate(self._words):
            if word == "extends" and self._word(token - 1) not in CLASS_KINDS:
                if (owner := self._owner(token)) and owner.kind == "package":
                    yield owner.name, token + 1, self._after_name(token + 1)
            elif word == "package" and self._word(token + 2) == "=":
                yield self._word(token + 1), token + 3, self._after_name(token + 3)

    def report(self, survey: Survey) -> None:
        for package, start, end in self._package_bases():
            if self._word(start) != "Modelica" and (
                self._word(start - 1) == "extends" or self._word(end) == "("
            ):
                survey.extended[self._word(end - 1)].add(self._word(end - 3) if end - start > 2 else "")
            survey.bases[package].add(self._word(end - 1))
            survey.modified[package].update(self._modified(end))
        for token, word in enumerate(self._words):
            prefixes = self._words[max(token - 2, 0) : token]
            if word == "package" and "partial" not in prefixes:
                survey.complete_packages.add(self._word(token + 1))
            elif word in ("function", "record"):
                head = token + 1 + (self._word(token + 1) == "extends")
                # An alias would lose the modifiers of a short definition.
                plain = self._word(head + 1) != "=" and not {"replaceable", "redeclare"} & set(prefixes)
                survey.callables[self._word(head)].append(word if plain else "other")
            elif word == "replaceable":
                kind, name, bracket = self._element(token)
                if self._word(limit := self._find(token, "constrainedby", ";")) == "constrainedby":
                    bracket = self._after_name(limit + 1)
                if kind:
                    survey.to_restate[name].update(self._modified(bracket))

    def edit_redeclarations(self, survey: Survey) -> bool:
        """Returns whether a class was moved out."""
        done = 0
        for token, word in enumerate(self._words):
            if word != "redeclare" or token < done or self._word(token - 1) not in ("(", ","):
                continue
            kind, name, bracket = self._element(token)
            if self._word(bracket - 1).startswith(ALIAS):
                continue
            if lost := survey.to_restate[name].difference(self._modified(bracket)):
                feature = (
                    f"a `redeclare` of {name} that leaves out {min(lost)}, which its declaration modifies"
                )
                trap = self._trap(token, feature)
                self._put_before(token, f"{trap} = {trap},")
            if kind not in ("", "function") and self._word(bracket) == "(":
                start, done = self._find(token, "=") + 1, self._find(bracket + 1, ")") + 1
                alias = f"{ALIAS}{self._prefix}_{token}"
                self._declare(token, f"{kind} {alias} = {self._one_line(start, done)};")
                self._replace(start, done, alias)
        return done > 0

    def edit_packages(self, survey: Survey) -> None:
        for _, start, end in self._package_bases():
            if twice := survey.modified_in(self._word(end - 1)).intersection(self._modified(end)):
                trap = self._trap(start, f"a package constant that is modified twice ({min(twice)})")
                self._put_before(end + 1, f"{trap} = {trap},")
            elif self._word(end) == "(" and self._word(end - 1) in survey.complete_packages:
                alias = f"{ALIAS}{self._prefix}_{start}"
                base = self._one_line(start, end)
                self._replace(start, end, alias)
                self._declare(start, f"package {alias} extends {base}; end {alias};")
        within = self._words[1 : self._find(0, ";") : 2] if self._word(0) == "within" else []
        for model in (x for x in self._classes if x.kind in ("model", "block")):
            enclosing = [x.name for x in self._classes if x.body <= model.end < x.end]
            package, parent, *_ = [*enclosing, *reversed(within), "", ""]
            if survey.is_extended(package, parent):
                trap = self._trap(model.body - 1, f"a model in a package that another extends ({package})")
                self._put_before(model.body, f"Real {ALIAS}{self._prefix}_{model.body} = {trap};")

    def edit_calls(self, survey: Survey) -> None:
        aliases = set()
        for token in (bracket - 1 for bracket, in_expression in self._brackets() if in_expression):
            name = self._word(token)
            if self._word(token + 1) != "(" or self._word(token - 1) == ".":
                continue
            if _BUILT_IN.fullmatch(name) and self._sees_function(token):
                self._put_before(
                    token + 2, self._trap(token, f"a function that hides the built-in `{name}`") + " +"
                )
            if name not in survey.ambiguous or _BUILT_IN.fullmatch(name):
                continue
            # Inside a function, Rumoca does qualify the name.
            if (owner := self._owner(token)) and owner.kind != "function":
                alias = f"{ALIAS}{self._prefix}_{owner.body}_{name}"
                self._changes[token] = self._changes.get(token, name).removesuffix(name) + alias
                if alias not in aliases:
                    self._declare(token, f"{survey.ambiguous[name]} {alias} = {name};")
                aliases.add(alias)

    def edit_global_names(self) -> None:
        for token, word in enumerate(self._words):
            before = self._word(token - 1)
            if word == "." and not (before.isidentifier() or before in ("]", ")")):
                namesakes = (x for x in self._classes if x.name == self._word(token + 1))
                if any((owner := self._owner(x.end)) and owner.body <= token < owner.end for x in namesakes):
                    self._changes[token + 1] = self._trap(token, "a global name that a local class hides")

    def _sees_function(self, call: int) -> bool:
        """Whether a class that encloses the call, in this file, declares a function of that name."""
        named = (x for x in self._classes if x.kind == "function" and x.name == self._word(call))
        return any((x := self._owner(function.end)) and x.body <= call < x.end for function in named)

    def edit_calls_at(self, aliases: Mapping[int, str]) -> None:
        for token, (start, _) in enumerate(self._spans):
            if alias := aliases.get(start):
                self._changes[token] = alias
                kind = "package" if self._word(token + 1) == "." else "function"
                self._declare(token, f"{kind} {alias} = {self._word(token)};")

    def note_arrays(self) -> None:
        for token, in_expression in self._brackets():
            owner = self._owner(token) if self._word(token) == "[" and not in_expression else None
            close = self._find(token + 1, "]") if owner else token
            if owner and owner.kind in ("model", "block") and self._word(token - 2) not in _NUMBERS:
                after = self._word(close + 1)
                name = after if after.isidentifier() and after not in _AFTER_A_NAME else self._word(token - 1)
                self._put_before(owner.body, self._note(token, f"array {name}") + " public")

    def _brackets(self) -> Iterator[tuple[int, bool]]:
        """Each opening bracket, and whether it is in an expression rather than in a declaration."""
        in_code, in_value = False, [False]  # for each open bracket
        for token, word in enumerate(self._words):
            if word in ("equation", "algorithm", "public", "protected"):
                in_code = word in ("equation", "algorithm")
            elif word == "end" and self._word(token + 2) == ";":
                in_code &= self._word(token + 1) in ("if", "for", "when", "while")
            elif word in (",", ";", "constrainedby"):
                in_value[-1] = len(in_value) > 1 and in_value[-2]
            elif word == "if" or (word == "=" and self._word(token - 2) not in CLASS_KINDS):
                in_value[-1] = True
            elif DEPTH.get(word) == 1:
                yield token, in_code or in_value[-1]
                in_value.append(in_value[-1] or word != "(")
            elif word in DEPTH and len(in_value) > 1:
                in_value.pop()
