"""Every small change of a few kinds that can be made to a class's methods."""

import ast
import copy
import inspect
import re
import textwrap
from types import CodeType, FunctionType
from typing import NamedTuple

TYPE = re.compile(r".*\| [A-Z]\w*")
NEIGHBOURS = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}


class Mutant(NamedTuple):
    function: FunctionType
    name: str
    code: CodeType


def mutants_of(owner, spared=()):
    for name, member in vars(owner).items():
        function = getattr(member, "fget", member)
        if isinstance(function, FunctionType) and name not in spared:
            yield from mutants_of_function(function)


def mutants_of_function(function):
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    tree.body[0].decorator_list = []
    for place, node in enumerate(ast.walk(tree)):
        for old, new in changes(node, function.__name__ == "__init__"):
            changed = copy.deepcopy(tree)
            twin = list(ast.walk(changed))[place]
            target = next(
                b for a, b in zip(ast.walk(node), ast.walk(twin), strict=True) if a is old
            )
            module = ast.fix_missing_locations(Swap(target, new).visit(changed))
            constants = compile(module, "<mutant>", "exec").co_consts
            code = next(each for each in constants if isinstance(each, CodeType))
            name = f"{function.__qualname__}: {ast.unparse(old)} => {ast.unparse(new)}"
            yield Mutant(function, name, code)


def changes(node, is_constructor):
    """Pairs of a node and its replacement."""
    match node:
        case ast.If(test) | ast.IfExp(test) | ast.match_case(guard=ast.expr() as test):
            yield test, ast.Constant(False)
            if not isinstance(test, ast.BoolOp | ast.NamedExpr):
                yield test, ast.Constant(True)
        case ast.BoolOp(operator, values):
            for left_out in values:
                rest = [each for each in values if each is not left_out]
                yield node, ast.BoolOp(operator, rest) if rest[1:] else rest[0]
        case ast.Compare(left, [operator], right) if type(operator) in NEIGHBOURS:
            yield node, ast.Compare(left, [NEIGHBOURS[type(operator)]()], right)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.BitAnd() | ast.BitOr()):
            if not TYPE.fullmatch(ast.unparse(node)):
                yield node, left
        case ast.Expr(ast.Call()) | ast.AugAssign() | ast.Delete() | ast.Raise():
            yield node, ast.Pass()
        case ast.Assign([target]) if not is_constructor and "." in ast.unparse(target):
            yield node, ast.Pass()


class Swap(ast.NodeTransformer):
    def __init__(self, old, new):
        self.old, self.new = old, new

    def visit(self, node):
        return self.new if node is self.old else self.generic_visit(node)
