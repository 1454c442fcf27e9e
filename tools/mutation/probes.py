"""Finds, in one run, which mutants each test could notice, so that no other test is run on them."""

import ast
from collections import defaultdict

from .mutants import Mutant

touched: set[int] = set()
"""The numbers of the mutants that would have changed a value since this was last cleared."""
_left_sides: dict[int, object] = {}


def reached(number: int, value: object) -> object:
    touched.add(number)
    return value


def left_side(number: int, value: object) -> object:
    _left_sides[number] = value
    return value


def right_side(number: int, value: object) -> object:
    if value == _left_sides[number]:
        touched.add(number)
    return value


class Probing(ast.NodeTransformer):
    """Passes each mutant's expression through the functions above. The module needs `_probes`."""

    def __init__(self, mutants: list[Mutant]) -> None:
        self._at: defaultdict[ast.AST, list[tuple[int, int | None]]] = defaultdict(list)
        for number, mutant in enumerate(mutants):
            self._at[mutant.original].append((number, mutant.boundary))

    def visit(self, node: ast.AST) -> ast.AST:
        probed = self.generic_visit(node)
        for number, place in self._at.get(node, ()):
            if isinstance(node, ast.Compare) and place is not None:
                sides = [node.left, *node.comparators]
                sides[place] = _through("left_side", number, sides[place])
                sides[place + 1] = _through("right_side", number, sides[place + 1])
                node.left, *node.comparators = sides
            elif isinstance(probed, ast.expr):
                probed = _through("reached", number, probed)
        return probed


def _through(probe: str, number: int, value: ast.expr) -> ast.expr:
    function = ast.Attribute(ast.Name("_probes", ast.Load()), probe, ast.Load())
    return ast.Call(function, [ast.Constant(number), value], [])
