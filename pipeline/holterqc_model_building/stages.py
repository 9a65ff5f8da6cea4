"""Keep each stage's result on disk under a digest of its inputs and its code, so that a build can be resumed."""

import ast
import hashlib
import importlib.util
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files

Row = Mapping[str, NDArray[Any]]
"""A row holds named arrays. All rows of one stage have the same names, and the same number of dimensions under each."""

_SHAPES = "shapes of "


@dataclass(frozen=True)
class StageCache:
    folder: Path
    report: Callable[[str], None]

    def rows(self, name: str, digest: str, make: Callable[[], Iterable[Row]]) -> list[Row]:
        """Read the stage's rows, and first make them if they are not there. A stage that fails leaves nothing."""
        path = self.folder / f"{name}-{digest}.npz"
        if not path.exists():
            rows, started = make(), time.monotonic()
            self.report(f"Making the {name.replace('_', ' ')}.")
            _write(path, list(rows))
            self.report(f"That took {time.monotonic() - started:.0f} s.")
        return _read(path)


def stage_digest(function: Callable[..., object], *inputs: object) -> str:
    """Digest the inputs, and every definition in this project that the function can reach by name.

    Comments, docstrings and layout do not count, and neither does other code in the same files.
    """
    reached, waiting = {}, [(function.__module__, function.__name__)]
    while waiting:
        if (place := waiting.pop()) not in reached:
            reached[place], used = _definition(*place)
            waiting += used
    return hashlib.sha256(repr((sorted(reached.items()), inputs)).encode()).hexdigest()[:16]


def _definition(module: str, name: str) -> tuple[str, list[tuple[str, str]]]:
    """Return the code that defines a name, and the places of the names that it uses."""
    defined = _top_level(module)
    if name not in defined:  # a local name, or else a module that was imported from its package
        return "", [(f"{module}.{name}", each) for each in _top_level(f"{module}.{name}")]
    if isinstance(node := defined[name], tuple):
        return "", [node]
    names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    return ast.dump(node), [(module, each) for each in names & defined.keys()]


@cache
def _top_level(module: str) -> dict[str, ast.stmt | tuple[str, str]]:
    """Map each name of one of this project's modules to its statement, or to the place that it is imported from."""
    spec = importlib.util.find_spec(module) if module.startswith("holterqc") else None
    if not (spec and spec.origin):
        return {}
    defined: dict[str, ast.stmt | tuple[str, str]] = {}
    for node in _WithoutDocstrings().visit(ast.parse(Path(spec.origin).read_bytes())).body:
        if isinstance(node, ast.ImportFrom):
            defined |= {each.asname or each.name: (node.module or "", each.name) for each in node.names}
        else:
            defined |= dict.fromkeys(_bound_names(node), node)
    return defined


def _bound_names(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    else:
        yield from (
            each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
        )


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def _write(path: Path, rows: list[Row]) -> None:
    columns: dict[str, Any] = {}
    for name in rows[0]:
        columns[name] = np.concatenate([row[name].ravel() for row in rows])
        columns[_SHAPES + name] = np.array([row[name].shape for row in rows], np.int64)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(unfinished := path.with_suffix(f".{os.getpid()}.unfinished.npz"), allow_pickle=False, **columns)
    files.replace(unfinished, path)


def _read(path: Path) -> list[Row]:
    columns = {}
    with np.load(path, allow_pickle=False) as packed:
        for name in (name for name in packed.files if not name.startswith(_SHAPES)):
            shapes = packed[_SHAPES + name]
            pieces = np.split(packed[name], np.cumsum(shapes.prod(axis=1))[:-1])
            columns[name] = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return [dict(zip(columns, parts, strict=True)) for parts in zip(*columns.values(), strict=True)]
