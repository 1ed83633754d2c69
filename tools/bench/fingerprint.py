"""A digest of the project code that a module can reach, so that a cached result ends with its code."""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_PROJECT = Path(__file__).resolve().parents[2]
_IMPORT_ROOTS = (_PROJECT, _PROJECT / "host", _PROJECT / "shared", _PROJECT / "firmware")
_HARNESS = {"tools.bench.context", "tools.bench.fingerprint"}
_LOADED_BY = {
    "sparsebeat.training.population": ("sparsebeat/models/*.sbm",),
    "sparsebeat.virtual.board": (
        "sparsebeat_firmware/**/*.py",
        "sparsebeat_shared/*.py",
        "sparsebeat/virtual/**/*.py",
    ),
}
"""Files that a module reads or runs without importing them."""


def fingerprint(modules: Iterable[str], *, roots: Sequence[Path] = _IMPORT_ROOTS) -> str:
    """Follow imports from `modules`, those inside functions too. Comments and layout do not count."""
    digests: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name in digests or name in _HARNESS or (path := _source_path(name, roots)) is None:
            continue
        tree = ast.parse(path.read_bytes())
        digests[name] = hashlib.sha256(ast.dump(_without_docstrings(tree)).encode()).digest()
        for pattern in _LOADED_BY.get(name, ()):
            files = sorted(file for root in roots for file in root.glob(pattern))
            digests[pattern] = hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
        waiting += _imported_names(tree, name if path.name == "__init__.py" else name.rpartition(".")[0])
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()


def _source_path(name: str, roots: Sequence[Path]) -> Path | None:
    for root in roots:
        stem = root.joinpath(*name.split("."))
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            if path.is_file():
                return path
    return None


def _imported_names(tree: ast.Module, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = package.rsplit(".", node.level - 1)[0] if node.level else None
            base = ".".join(filter(None, (parent, node.module)))
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names if alias.name != "*")


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [
                statement
                for statement in node.body
                if not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant))
            ]
    return tree
