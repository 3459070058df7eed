"""What a user's function is made of: its syntax tree, and the names that it reads."""

import ast
import dis
import functools
import importlib.util
import linecache
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple


def is_library(module: str) -> bool:
    """Whether it is jaxeda's, Python's or an installed package's, and so not in the user's own files."""
    package = module.partition(".")[0]
    if package == "__main__" or package == "jaxeda" or package in sys.stdlib_module_names:
        return package != "__main__"
    if package in sys.modules:
        found = vars(sys.modules[package])
        place = found.get("__file__") or next(iter(found.get("__path__", ())), "")
    else:
        place = getattr(package and importlib.util.find_spec(package), "origin", None) or ""
    return bool({"site-packages", "dist-packages"} & set(Path(place).parts))


class Definition(NamedTuple):
    text: str
    names: frozenset[str]
    """All that its code looks up, attributes included."""
    global_names: frozenset[str]
    written: frozenset[str]
    """The variables that it changes. They hold a count, a log or a cache, and not what it means."""
    imports: frozenset[str]

    def reads(self, function: FunctionType, is_users: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
        """Each name that the function takes from outside, with its present value."""
        values = {
            name: function.__globals__[name] for name in self.global_names & function.__globals__.keys()
        }
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # It is not yet assigned.
                values[name] = cell.cell_contents
        for name in self.imports:
            with suppress(ImportError):
                full = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
                values |= {f"import {name}": importlib.import_module(full)} if is_users(full) else {}
        waiting, entered = sorted(values.items(), key=lambda pair: pair[0]), set()
        for name, value in waiting:
            if isinstance(value, ModuleType) and is_users(value.__name__):
                used = () if value in entered else sorted(self.names & vars(value).keys())
                waiting += [(f"{name}.{one}", vars(value)[one]) for one in used if not one.startswith("__")]
                entered.add(value)
            elif (callable(value) or name not in self.written) and not name.startswith("__"):
                yield name, value


@functools.lru_cache(maxsize=4096)
def definition_of(code: CodeType) -> Definition:
    """From its source. Where that is gone, or is no longer what was loaded, the bytecode has to do."""
    codes, node = list(_nested(code)), _node_of(code)
    steps = [step for one in codes for step in dis.get_instructions(one)]
    # Its defaults and decorators count by their values.
    text = _syntax(node.body) if node else repr([(step.opname, _operand(step)) for step in steps])
    nodes = list(ast.walk(node)) if node else []
    return Definition(
        text + repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]),
        frozenset(name for one in codes for name in one.co_names),
        frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")),
        frozenset(name for one in nodes for name in _written(one)),
        frozenset(name for one in nodes for name in _imported(one)),
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _nested(constant) if isinstance(constant, CodeType) else ()


def _operand(step: dis.Instruction) -> Any:
    value = step.argval
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return value.co_name if isinstance(value, CodeType) else value


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> tuple[list[Any], list[CodeType]]:
    """The functions in a file or a notebook's cell, outermost first, and all that it compiles to."""
    try:
        tree = ast.parse(text)
        top = compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
    except (SyntaxError, ValueError):
        return [], []
    kinds = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda
    return [node for node in ast.walk(tree) if isinstance(node, kinds)], list(_nested(top))


def _node_of(code: CodeType) -> Any:
    linecache.checkcache(code.co_filename)
    nodes, compiled = _parsed("".join(linecache.getlines(code.co_filename)))
    if not any(
        one.co_firstlineno == code.co_firstlineno and _outline(one) == _outline(code) for one in compiled
    ):
        return None
    places = [(line, column) for line, _, column, end in code.co_positions() if line and end]

    def is_it(node: Any) -> bool:
        if isinstance(node, ast.Lambda):  # A line may have several.
            start, end = (node.body.lineno, node.body.col_offset), (node.end_lineno, node.end_col_offset)
            inside = code.co_name == "<lambda>" and any(start <= place < end for place in places)
            return inside and node.lineno == code.co_firstlineno
        first_line = min(one.lineno for one in (node, *node.decorator_list))
        return (node.name, first_line) == (code.co_name, code.co_firstlineno)

    return next(filter(is_it, reversed(nodes)), None)


def _outline(code: CodeType) -> list[Any]:
    """What tells an edited function. A notebook compiles by statements, which changes only how it calls."""
    steps = (step for one in _nested(code) for step in dis.get_instructions(one))
    kept = ("LOAD_CONST", "LOAD_SMALL_INT", "BINARY_OP", "COMPARE_OP", "UNARY_NEGATIVE")
    return [repr(_operand(s)) for s in steps if s.opname in kept or isinstance(s.argval, str | tuple)]


def _syntax(node: Any) -> str:
    """Without layout, comments and docstrings, and without the empty fields that a later Python adds."""
    if isinstance(node, list):
        is_remark = [isinstance(one, ast.Expr) and isinstance(one.value, ast.Constant) for one in node]
        return f"[{','.join(_syntax(one) for one, skip in zip(node, is_remark, strict=True) if not skip)}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = (f"{name}={_syntax(v)}" for name, v in ast.iter_fields(node) if v or name == "value")
    return f"{type(node).__name__}({','.join(fields)})"


def _written(node: ast.AST) -> list[str]:
    match node:
        case ast.Global(names) | ast.Nonlocal(names):
            return names
        case ast.Expr(
            ast.Call(ast.Attribute(ast.Name(name)))
        ):  # Called for its effect, as in `log.append(x)`.
            return [name]
        case ast.Subscript(ast.Name(name), ctx=ast.Store()) | ast.Attribute(ast.Name(name), ctx=ast.Store()):
            return [name]
    return []


def _imported(node: ast.AST) -> list[str]:
    """The modules that it may import. In `from a import b`, `b` may be one."""
    if isinstance(node, ast.ImportFrom):
        base = "." * node.level + (node.module or "")
        return [base, *(base + "." * bool(node.module) + alias.name for alias in node.names)]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
