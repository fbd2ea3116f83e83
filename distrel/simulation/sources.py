"""The model's files: read once, so that they can travel and a later edit cannot reach a run."""

import ast
import os
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from distrel.errors import InputError, did_you_mean

SIZE_LIMIT = 1_000_000_000
"""Bytes in all. Every worker holds them in memory."""


@dataclass(frozen=True)
class Source:
    content: bytes
    executable: bool = False

    def write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.content)
        if self.executable:
            path.chmod(0o755)


class Collection:
    """Gathers files under their paths relative to the job's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.sources: dict[str, Source] = {}
        self._size = 0

    def relative(self, name: str) -> str:
        """A path as the job writes it, as it is named here."""
        return os.path.relpath(self.folder / Path(name).expanduser(), self.folder)

    def add(self, name: str) -> Source:
        path = self.folder / name
        if name in self.sources:
            return self.sources[name]
        if not path.is_file():
            hint = did_you_mean(path.name, (entry.name for entry in path.parent.glob("*")))
            raise InputError(f"there is no file {path}.{hint or ' Paths start at the job file.'}")
        status = path.stat()
        self._size += status.st_size
        if self._size > SIZE_LIMIT:
            raise InputError(
                f"with {path} the model's files pass {SIZE_LIMIT / 1e9:g} GB. Leave large ones "
                "on a shared file system, and let the model open them there."
            )
        try:
            self.sources[name] = Source(path.read_bytes(), bool(status.st_mode & 0o100))
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        return self.sources[name]

    def tree(self, name: str) -> Iterator[tuple[str, Path]]:
        """A file, or a folder and all that is in it, each by its name here and its path."""
        yield name, (top := self.folder / name)
        for path in sorted(top.rglob("*")):
            inside = path.relative_to(top)
            if (path.is_dir() or path.is_file()) and "__pycache__" not in inside.parts:
                yield str(name / inside), path

    def add_program(self, name: str, for_this_python: bool) -> ast.Module | None:
        """Add a Python file and its imports. Returns its syntax tree, if this Python reads it."""
        self.add_imports(name)
        try:
            return _parse(self.sources[name].content)
        except SyntaxError as error:
            if not for_this_python:
                return None
            line = f", line {error.lineno}" if error.lineno else ""
            raise InputError(f"{self.folder / name}{line}: {error.msg}. Mend the file.") from None

    def add_imports(self, name: str) -> None:
        """Add a Python file and whatever it imports from beside it, directly or not."""
        root, seen, unread = Path(name).parent, {Path(name)}, [Path(name)]
        while unread:
            importer = unread.pop()
            try:
                tree = _parse(self.add(str(importer)).content)
            except SyntaxError:
                continue  # It may be for another Python, or never be imported.
            for file in _imported_files(importer, tree, root):
                if file not in seen and (self.folder / file).is_file():
                    seen.add(file)
                    unread.append(file)


def _parse(content: bytes) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):
        try:
            return ast.parse(content)
        except ValueError:
            raise SyntaxError("Python reads only UTF-8 text") from None


def _imported_files(file: Path, tree: ast.Module, root: Path) -> Iterator[Path]:
    """Every file that the import statements could mean. Most do not exist."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            start, modules = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            start = file.parents[node.level - 1] if node.level else root
            modules = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for module in modules:
            path = start
            for part in filter(None, module.split(".")):
                path /= part
                yield from (path / "__init__.py", path.with_name(f"{part}.py"))


class Stage:
    """Finds a folder in which the model's files are as they were read.

    That is the job's own folder if this machine sees it unchanged, so that files which the job
    does not list are still at hand. Otherwise it is a temporary copy.
    """

    def __init__(self, folder: Path, sources: Mapping[str, Source]) -> None:
        self._original = folder
        self._sources = sources
        self._verified: dict[str, tuple[int, int]] = {}
        self._copy: Path | None = None
        self._removal = ExitStack()
        self._lock = threading.Lock()

    def folder(self) -> Path:
        with self._lock:
            if self._copy is None:
                if self._original.is_dir() and all(map(self._is_unchanged, self._sources)):
                    return self._original
                root = tempfile.mkdtemp(prefix="distrel-model-")
                self._removal.callback(shutil.rmtree, root, ignore_errors=True)
                # Repeating the whole path keeps names such as ../common/mesh.inp inside the copy.
                self._copy = Path(root, *self._original.parts[1:])
                self._copy.mkdir(parents=True, exist_ok=True)
                for name, source in self._sources.items():
                    source.write(self._copy / name)
            return self._copy

    def close(self) -> None:
        with self._lock:
            self._removal.close()
            self._copy = None

    def _is_unchanged(self, name: str) -> bool:
        path = self._original / name
        try:
            status = path.stat()
            stamp = (status.st_mtime_ns, status.st_size)
            if self._verified.get(name) != stamp:
                if path.read_bytes() != self._sources[name].content:
                    return False
                self._verified[name] = stamp
        except OSError:
            return False
        return True
