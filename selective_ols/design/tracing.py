"""Run a variable's code, and keep the value of each of its parts."""

import ast
from dataclasses import dataclass
from typing import Any

# Their insides run many times or never, so only the whole has a value.
_SEALED = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.JoinedStr)


@dataclass
class Trace:
    """The syntax tree of some code, and what its nodes evaluated to."""

    root: ast.expr
    values: dict[ast.AST, Any]

    @property
    def result(self) -> Any:
        return self.values[self.root]


def run_traced(code: str, namespace: dict[str, Any]) -> Trace:
    """The same as ``eval``, with a record."""
    tree = ast.parse(code, mode="eval")
    copy = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    trace = Trace(tree.body, {})

    def record(number: int, value: Any) -> Any:
        trace.values[nodes[number]] = value
        return value

    _Recorder(copy).visit(copy)
    recording = ast.fix_missing_locations(copy)
    eval(compile(recording, "<formula>", "eval"), {**namespace, "_record": record})
    return trace


class _Recorder(ast.NodeTransformer):
    """Turn each part into ``_record(its number, the part)``."""

    def __init__(self, tree: ast.AST) -> None:
        self.numbers = {node: number for number, node in enumerate(ast.walk(tree))}

    def visit(self, node: ast.AST) -> ast.AST:
        if not isinstance(node, _SEALED):
            self.generic_visit(node)
        is_target = isinstance(getattr(node, "ctx", None), ast.Store)
        if not isinstance(node, ast.expr) or isinstance(node, ast.Starred | ast.Slice) or is_target:
            return node
        return ast.Call(
            ast.Name("_record", ast.Load()), [ast.Constant(self.numbers[node]), node], []
        )
