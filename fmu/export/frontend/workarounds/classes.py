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
from collections.abc import Iterable, Iterator

from fmu.export.frontend.marks import ALIAS
from fmu.export.frontend.outline import Outline
from fmu.export.frontend.text import IDENTIFIER, code_only
from fmu.export.frontend.tokens import CLASS_KINDS, Trap

_BUILT_IN = re.compile(
    r"abs|sign|sqrt|a?sin|a?cos|a?tan|atan2|sinh|cosh|tanh|exp|log|log10|min|max|sum|mod|rem"
)
_CALLABLE = re.compile(rf"\b(?:function|record)\s+(?:extends\s+)?({IDENTIFIER})")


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
            _ClassEditor(text, "", {}).report(self)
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

    def report(self, survey: Survey) -> None:
        for package, start, end in self._package_bases():
            if self.word(start) != "Modelica" and (
                self.word(start - 1) == "extends" or self.word(end) == "("
            ):
                survey.extended[self.word(end - 1)].add(self.word(end - 3) if end - start > 2 else "")
            survey.bases[package].add(self.word(end - 1))
            survey.modified[package].update(self._modified(end))
        for token, word in enumerate(self.words):
            prefixes = self.words[max(token - 2, 0) : token]
            if word == "package" and "partial" not in prefixes:
                survey.complete_packages.add(self.word(token + 1))
            elif word in ("function", "record"):
                head = token + 1 + (self.word(token + 1) == "extends")
                # An alias would lose the modifiers of a short definition.
                plain = self.word(head + 1) != "=" and not {"replaceable", "redeclare"} & set(prefixes)
                survey.callables[self.word(head)].append(word if plain else "other")
            elif word == "replaceable":
                kind, name, bracket = self._element(token)
                if self.word(limit := self.find(token, "constrainedby", ";")) == "constrainedby":
                    bracket = self.after_name(limit + 1)
                if kind:
                    survey.to_restate[name].update(self._modified(bracket))

    def edit_redeclarations(self, survey: Survey) -> bool:
        """Returns whether a class was moved out."""
        done = 0
        for token, word in enumerate(self.words):
            if word != "redeclare" or token < done or self.word(token - 1) not in ("(", ","):
                continue
            kind, name, bracket = self._element(token)
            if self.word(bracket - 1).startswith(ALIAS):
                continue
            if lost := survey.to_restate[name].difference(self._modified(bracket)):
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
            if twice := survey.modified_in(self.word(end - 1)).intersection(self._modified(end)):
                trap = self.trap(start, f"a package constant that is modified twice ({min(twice)})")
                self.put_before(end + 1, f"{trap} = {trap},")
            elif self.word(end) == "(" and self.word(end - 1) in survey.complete_packages:
                alias = f"{ALIAS}{self.prefix}_{start}"
                base = self.one_line(start, end)
                self.replace(start, end, alias)
                self.declare(start, f"package {alias} extends {base}; end {alias};")
        within = self.words[1 : self.find(0, ";") : 2] if self.word(0) == "within" else []
        for model in (x for x in self.classes if x.kind in ("model", "block")):
            enclosing = [x.name for x in self.classes if x.body <= model.end < x.end]
            package, parent, *_ = [*enclosing, *reversed(within), "", ""]
            if survey.is_extended(package, parent):
                trap = self.trap(model.body - 1, f"a model in a package that another extends ({package})")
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
