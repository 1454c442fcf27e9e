"""Small changes to a module's syntax tree, and swapping the changed module in."""

import ast
import importlib
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

BOUNDARIES: dict[type, type[ast.cmpop]] = {
    ast.Lt: ast.LtE,
    ast.LtE: ast.Lt,
    ast.Gt: ast.GtE,
    ast.GtE: ast.Gt,
}
_COMPARISONS = BOUNDARIES | {ast.Eq: ast.NotEq, ast.NotEq: ast.Eq}
_ARITHMETIC: dict[type, type[ast.operator]] = {ast.Add: ast.Sub, ast.Sub: ast.Add}
_NAMES = {"min": "max", "max": "min", "BUY": "SELL", "SELL": "BUY"}
_ROUNDING = {"behind": "ahead", "ahead": "behind", "nearest": "round_back", "round_back": "nearest"}


@dataclass(frozen=True)
class Mutant:
    path: Path
    scope: str
    name: str
    """Holds no line number, so that the list of equivalent mutants outlives edits."""
    original: ast.expr
    changed: ast.expr
    boundary: int | None
    """For `<` to `<=` and the like: which operator. It matters only where the sides are equal."""


class Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.tree = ast.parse(path.read_text())
        self.module = importlib.import_module(".".join(path.with_suffix("").parts))
        assert Path(self.module.__file__ or "").samefile(path), "not the scratch copy"

    def mutants(self) -> Iterator[Mutant]:
        seen: Counter[str] = Counter()
        for scope, context, node in _expressions(self.tree, "", None):
            for changed, boundary in _changes(node):
                before, after = ast.unparse(node), ast.unparse(changed)
                name = f"{self.path.parent.name}/{self.path.stem} {scope}: {before} -> {after}"
                if isinstance(node, ast.Name | ast.Constant | ast.UnaryOp) and context:
                    name += f" in {ast.unparse(context)[:50].strip()}"
                seen[name] += 1
                name += f" ({seen[name]})" * (seen[name] > 1)
                yield Mutant(self.path, scope, name, node, changed, boundary)

    def install(self, transformer: ast.NodeTransformer) -> None:
        """Spoils this process for any other use. Names that others imported are bound anew."""
        tree, names = ast.fix_missing_locations(transformer.visit(self.tree)), vars(self.module)
        before = dict(names)
        exec(compile(tree, self.path, "exec"), names)
        changed = {name: old for name, old in before.items() if names[name] is not old}
        for title, module in list(sys.modules.items()):
            if title.startswith(("emulator", "tests")):
                theirs = vars(module)
                for name in changed.keys() & theirs.keys():
                    if theirs[name] is changed[name]:
                        theirs[name] = names[name]


class Mutation(ast.NodeTransformer):
    def __init__(self, mutant: Mutant) -> None:
        self._mutant = mutant

    def visit(self, node: ast.AST) -> ast.AST:
        return self._mutant.changed if node is self._mutant.original else self.generic_visit(node)


def _expressions(
    node: ast.AST, scope: str, context: ast.expr | None
) -> Iterator[tuple[str, ast.expr | None, ast.expr]]:
    """Each with its function and the expression around it. Types and assertions are left out."""
    if isinstance(node, ast.FunctionDef):
        scope = node.name
    if isinstance(node, ast.expr):
        yield scope or "top", context, node
    skipped = (getattr(node, "annotation", None), getattr(node, "returns", None))
    for child in ast.iter_child_nodes(node):
        if child not in skipped and not isinstance(child, ast.Assert):
            yield from _expressions(child, scope, node if isinstance(node, ast.expr) else None)


def _changes(node: ast.expr) -> Iterator[tuple[ast.expr, int | None]]:
    match node:
        case ast.Compare(left, operators, others):
            for place, operator in enumerate(operators):
                if swapped := _COMPARISONS.get(type(operator)):
                    changed = [*operators[:place], swapped(), *operators[place + 1 :]]
                    boundary = place if type(operator) in BOUNDARIES else None
                    yield ast.Compare(left, changed, others), boundary
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
            yield ast.BinOp(left, _ARITHMETIC[type(operator)](), right), None
        case ast.BinOp(ast.Name("sign") | ast.Attribute(attr="sign"), ast.Mult(), unsigned):
            yield unsigned, None
        case ast.UnaryOp(ast.USub(), unsigned) | ast.Call(ast.Name("abs"), [unsigned]):
            yield unsigned, None
        case ast.Constant(int(number)) if not isinstance(number, bool):
            yield ast.Constant(number + 1), None
        case ast.Name(name, ast.Load()) if name in _NAMES:
            yield ast.Name(_NAMES[name], ast.Load()), None
        case ast.Attribute(ticks, name, ast.Load()) if name in _ROUNDING:
            yield ast.Attribute(ticks, _ROUNDING[name], ast.Load()), None
