"""Keep Rumoca from mixing classes up, by giving each use a class of its own.

- It takes functions or records of one name for the same. A model calls them by an alias instead.
  One named like a built-in function is passed over, and gets a trap.
- `package B = A(k = 2)` changes `A.k` as well. B extends an alias of A instead.
- It drops the modifier in `redeclare model M = A(k = 2)`. That class is declared apart.
- A model in a package that others extend sees the constants of any one of them, a constant keeps the first
  of two modifiers, and a `redeclare` loses the modifiers of the class that it replaces. These get traps.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

from fmu.export.frontend.declarations import Class, ClassName, Modifier, ParsedFile
from fmu.export.frontend.marks import ALIAS
from fmu.export.frontend.outline import Outline
from fmu.export.frontend.scopes import NotResolvedError, Scope, top_level
from fmu.export.frontend.text import IDENTIFIER, code_only
from fmu.export.frontend.tokens import CLASS_KINDS, Trap

_BUILT_IN = re.compile(
    r"abs|sign|sqrt|a?sin|a?cos|a?tan|atan2|sinh|cosh|tanh|exp|log|log10|min|max|sum|mod|rem"
)
_CALLABLE = re.compile(rf"\b(?:function|record)\s+(?:extends\s+)?({IDENTIFIER})")


class Survey:
    """What all of the user's files declare. Each file is given as the class that it stores, and its text."""

    def __init__(
        self, own: Sequence[tuple[ClassName, str]], library: Sequence[tuple[ClassName, str]]
    ) -> None:
        self.ambiguous: dict[str, str] = {}  # the kind of each function or record that has a namesake
        self.complete_packages: set[str] = set()
        self.extended: set[ClassName] = set()  # the packages that others extend or modify
        # The modifiers of each replaceable class, by the class that redeclares it and its name.
        self.to_restate: dict[tuple[ClassName, str], set[str]] = defaultdict(set)
        self._redeclared: dict[str, set[str]] = defaultdict(set)  # what replacements modify, by their name
        self._kinds: dict[str, list[str]] = defaultdict(list)  # of functions and records, by name
        files = [*own, *library]
        content = cache(lambda number: ParsedFile(number, files[number][1]).content)
        self._top = top_level(content, {number: stored for number, (stored, _) in enumerate(files)})
        for number, (stored, _) in enumerate(own):
            self._visit_members(stored[:-1], content(number))
        texts = (text for _, text in library) if self._kinds else ()
        elsewhere = Counter(name for text in texts for name in _CALLABLE.findall(code_only(text)))
        for name, kinds in self._kinds.items():
            if len(kinds) + elsewhere[name] > 1 and set(kinds) in ({"function"}, {"record"}):
                self.ambiguous[name] = kinds[0]

    def _family(self, place: ClassName, name: ClassName) -> list[Scope]:
        """The class that `name` means in the class `place`, with its ancestors."""
        try:
            return list(self._top.look_up_class(("", *place)).look_up_class(name).family())
        except (NotResolvedError, RecursionError):  # which Rumoca reports, if the model uses it
            return []

    def _visit_members(self, place: ClassName, owner: Class) -> None:
        for element in owner.elements.values():
            if isinstance(element, Class):
                self._visit_class(place, element)
            else:
                self._visit_modifier(place, element.type, element.modifier)

    def _visit_class(self, place: ClassName, defined: Class) -> None:
        inside = place if defined.is_short else (*place, defined.name)
        if "package" in defined.prefixes and "partial" not in defined.prefixes:
            self.complete_packages.add(defined.name)
        for kind in defined.prefixes & {"function", "record"}:
            # An alias would lose the modifiers of a short definition.
            is_plain = not (defined.is_short or defined.prefixes & {"replaceable", "redeclare"})
            self._kinds[defined.name].append(kind if is_plain else "other")
        for base, modifier in (x for x in defined.bases if x[0]):
            self._visit_modifier(inside, base, modifier)
            if "package" in defined.prefixes and (modifier.inner or not defined.is_short):
                self.extended.update(scope.full_name for scope in self._family(inside, base))
            if "redeclare" in defined.prefixes:
                self._redeclared[defined.name].update(modifier.inner)
        self._visit_members(inside, defined)

    def _visit_modifier(self, place: ClassName, modified: ClassName, modifier: Modifier) -> None:
        for name, inner in modifier.inner.items():
            if not isinstance(inner.replacement, Class):
                continue
            self._visit_class(place, inner.replacement)
            for scope in self._family(place, modified):
                if isinstance(original := scope.definition.elements.get(name), Class):
                    own = [given for _, given in original.bases if original.is_short]
                    for given in [original.constraint] if original.constraint else own:
                        self.to_restate[place, name].update(given.inner)

    def modified_in(self, place: ClassName, package: ClassName) -> set[str]:
        """The constants that a package or any of its ancestors modifies."""
        modified: set[str] = set()
        for definition in (scope.definition for scope in self._family(place, package)):
            modified.update(name for _, modifier in definition.bases for name in modifier.inner)
            if "replaceable" in definition.prefixes:
                modified |= self._redeclared[definition.name]
        return modified


def separate_classes(text: str, prefix: str, traps: dict[str, Trap], survey: Survey) -> Outline:
    """Returns the editor, to which further edits may be added."""
    editor = _ClassEditor(text, prefix, traps)
    while editor.edit_redeclarations(survey):  # what is moved out may hold more of them
        editor = _ClassEditor(editor.result(), prefix := f"{prefix}_", traps)
    editor.edit_packages(survey)
    editor.edit_calls(survey)
    return editor


class _ClassEditor(Outline):
    def _modified(self, bracket: int) -> dict[str, str]:
        """The modifiers inside this bracket, if it is one, by name."""
        modifiers, token = {}, bracket
        while self.word(token) == ("(" if token == bracket else ",") and self.word(token + 1) != ")":
            rest = self.find(token + 1, "(", "=", ",", ")")
            token = self.find(rest, ",", ")")
            modifiers[self.word(rest - 1)] = self.one_line(rest, token)
        return modifiers

    def _element(self, prefix: int) -> tuple[str, str, int]:
        """The kind (empty for a component), name and modification of the element after a prefix."""
        token = self.find(prefix, "(", "=", "[", ";", ",", ")", "constrainedby", *CLASS_KINDS)
        if (kind := self.word(token)) in CLASS_KINDS:
            short = self.word(token + 2) == "="
            return kind, self.word(token + 1), self.after_name(token + 3) if short else token
        name = token - 1
        while self.word(name).startswith('"'):
            name -= 1
        return "", self.word(name), self.find(token + 1, "]") + 1 if kind == "[" else token

    def _package_bases(self) -> Iterator[tuple[str, int, int]]:
        """Each package that extends another, and the tokens at which the other's name starts and ends."""
        for token, word in enumerate(self.words):
            if word == "extends" and self.word(token - 1) not in CLASS_KINDS:
                if (owner := self.owner(token)) and owner.kind == "package":
                    yield owner.name, token + 1, self.after_name(token + 1)
            elif word == "package" and self.word(token + 2) == "=":
                yield self.word(token + 1), token + 3, self.after_name(token + 3)

    def edit_redeclarations(self, survey: Survey) -> bool:
        """Returns whether a class was moved out."""
        done = 0
        for token, word in enumerate(self.words):
            if word != "redeclare" or token < done or self.word(token - 1) not in ("(", ","):
                continue
            kind, name, bracket = self._element(token)
            if self.word(bracket - 1).startswith(ALIAS):
                continue
            if lost := survey.to_restate[self.full_name(token), name].difference(self._modified(bracket)):
                feature = (
                    f"a `redeclare` of {name} that leaves out {min(lost)}, which its declaration modifies"
                )
                trap = self.trap(token, feature)
                self.put_before(token, f"{trap} = {trap},")
            if kind not in ("", "function") and self.word(bracket) == "(":
                start, done = self.find(token, "=") + 1, self.find(bracket + 1, ")") + 1
                alias = f"{ALIAS}{self.prefix}_{token}"
                self.declare(token, f"{kind} {alias} = {self.one_line(start, done)};")
                self.replace(start, done, alias)
        return done > 0

    def edit_packages(self, survey: Survey) -> None:
        for _, start, end in self._package_bases():
            base_name = tuple("".join(self.words[start:end]).split("."))
            modified = (
                survey.modified_in(self.full_name(start), base_name) if self.word(end) == "(" else set()
            )
            if twice := modified.intersection(self._modified(end)):
                trap = self.trap(start, f"a package constant that is modified twice ({min(twice)})")
                self.put_before(end + 1, f"{trap} = {trap},")
            elif self.word(end) == "(" and self.word(end - 1) in survey.complete_packages:
                alias = f"{ALIAS}{self.prefix}_{start}"
                base = self.one_line(start, end)
                self.replace(start, end, alias)
                self.declare(start, f"package {alias} extends {base}; end {alias};")
        for model in (x for x in self.classes if x.kind in ("model", "block")):
            if (package := self.full_name(model.end)[:-1]) in survey.extended:
                feature = f"a model in a package that another extends ({package[-1]})"
                trap = self.trap(model.body - 1, feature)
                self.put_before(model.body, f"Real {ALIAS}{self.prefix}_{model.body} = {trap};")

    def edit_calls(self, survey: Survey) -> None:
        aliases = set()
        for token in (bracket - 1 for bracket, in_expression in self.brackets() if in_expression):
            name = self.word(token)
            if self.word(token + 1) != "(" or self.word(token - 1) == ".":
                continue
            if _BUILT_IN.fullmatch(name) and self._sees_function(token):
                self.put_before(
                    token + 2, self.trap(token, f"a function that hides the built-in `{name}`") + " +"
                )
            if name not in survey.ambiguous or _BUILT_IN.fullmatch(name):
                continue
            # Inside a function, Rumoca does qualify the name.
            if (owner := self.owner(token)) and owner.kind != "function":
                alias = f"{ALIAS}{self.prefix}_{owner.body}_{name}"
                self.changes[token] = self.changes.get(token, name).removesuffix(name) + alias
                if alias not in aliases:
                    self.declare(token, f"{survey.ambiguous[name]} {alias} = {name};")
                aliases.add(alias)

    def _sees_function(self, call: int) -> bool:
        """Whether a class that encloses the call, in this file, declares a function of that name."""
        named = (x for x in self.classes if x.kind == "function" and x.name == self.word(call))
        return any((x := self.owner(function.end)) and x.body <= call < x.end for function in named)
