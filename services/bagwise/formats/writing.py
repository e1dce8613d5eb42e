"""Writes a generated problem, whose variables count from 0 and whose factors are integer tables."""

from __future__ import annotations

import gzip
import json
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bagwise.arrays import Ints
from bagwise.errors import BagwiseError, InputError, quoted
from bagwise.formats.text import extension
from bagwise.formats.wcsp_writing import wcsp_lines
from bagwise.model.problem import Objective, Problem, Tables


def write_problem(problem: Problem, name: str, path: Path) -> None:
    """In the format of the path's extension, compressed if that says so."""
    if extension(path.name) not in _WRITERS:
        raise InputError(
            f"{path}: cannot write the format {quoted(extension(path.name))}; use {', '.join(_WRITERS)}"
        )
    write_text(path, "".join(_WRITERS[extension(path.name)](problem, name)))


def write_text(path: Path, text: str) -> None:
    data = text.encode()
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, 6, mtime=0)
    elif path.suffix.lower() in (".xz", ".lzma"):
        data = lzma.compress(
            data, lzma.FORMAT_XZ if path.suffix.lower() == ".xz" else lzma.FORMAT_ALONE, preset=1
        )
    try:
        path.write_bytes(data)
    except OSError as error:
        kind = (
            InputError
            if isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
            else BagwiseError
        )
        raise kind(f"{path}: cannot be written: {error.strerror}") from None


def _factors(
    problem: Problem, tables: Tables, show: Callable[[Ints, Ints], str]
) -> Iterator[tuple[list[int], str]]:
    """Each scope, and its table as `show` puts the tuples that cost something and their costs."""
    shown: dict[int, str] = {}
    for scope, number in zip(tables.scopes.lists(), tables.table.tolist(), strict=True):
        if number not in shown:
            table = tables.costs[number].reshape(problem.domains.sizes[scope])
            shown[number] = show(np.argwhere(table), table[table != 0])
        yield scope, shown[number]


def _wcsp(problem: Problem, name: str) -> Iterator[str]:
    tables = Tables.joined([(problem.objective or Objective()).tables, problem.allowed])
    return wcsp_lines(name, problem.domains.sizes, tables)


def _native(problem: Problem, name: str) -> Iterator[str]:
    """JSON, which is also YAML."""

    def forbidden(tuples: Ints, _: Ints) -> str:
        return f'"forbidden": {tuples.tolist()}'

    def priced(tuples: Ints, costs: Ints) -> str:
        return f'"costs": {np.column_stack([tuples, costs]).tolist()}'

    sizes = problem.domains.sizes.tolist()
    variables = ",\n".join(f'  "x{v}": "0..{size - 1}"' for v, size in enumerate(sizes))
    factors = [
        *_factors(problem, problem.allowed, forbidden),
        *_factors(problem, (problem.objective or Objective()).tables, priced),
    ]
    constraints = ",\n".join(
        f'  {{"table": {json.dumps([f"x{v}" for v in scope])}, {text}}}' for scope, text in factors
    )
    yield f'{{"name": {json.dumps(name)},\n "variables": {{\n{variables}}},\n "constraints": [\n{constraints}]}}\n'


def _edges(problem: Problem) -> list[list[int]]:
    return [scope for scope in problem.allowed.scopes.lists() if len(scope) == 2]


def _col(problem: Problem, name: str) -> Iterator[str]:
    yield f"c the graph of {name}\np edge {len(problem.names)} {len(_edges(problem))}\n"
    yield from (f"e {a + 1} {b + 1}\n" for a, b in _edges(problem))


def _gr(problem: Problem, name: str) -> Iterator[str]:
    yield f"c the graph of {name}\np tw {len(problem.names)} {len(_edges(problem))}\n"
    yield from (f"{a + 1} {b + 1}\n" for a, b in _edges(problem))


_WRITERS: dict[str, Callable[[Problem, str], Iterator[str]]] = {
    ".wcsp": _wcsp,
    ".json": _native,
    ".yaml": _native,
    ".yml": _native,
    ".col": _col,
    ".gr": _gr,
}
