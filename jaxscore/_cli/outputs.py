"""Refusing, before the long work starts, outputs that could not or should not be written."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from jaxscore._base.errors import BadFile
from jaxscore._base.optional import require
from jaxscore._tables.write import check_table_path


def prepare(
    args: Namespace,
    plots: Iterable[str] = (),
    check_export: Callable[[Path], object] = check_table_path,
) -> None:
    """Check every output and the packages that it needs, and make the folder for `plots`."""
    require("pandas", "tables")
    if args.export:
        check_export(args.export)
        if args.export.suffix.lower() == ".xlsx":
            require("openpyxl", "tables")
    files = [getattr(args, "save", None), getattr(args, "save_path", None), args.export]
    if folder := getattr(args, "plots", None):
        require("matplotlib", "plot").use("Agg")
        if "network" in plots:
            require("networkx", "plot")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise BadFile(f"Cannot make the folder {folder}: {error.strerror}.") from error
        files += [folder / f"{name}.png" for name in plots]

    inputs = [getattr(args, name, None) for name in ("input", "metadata", "taxonomy")]
    taken = dict.fromkeys(filter(None, [*inputs, args.model and args.model.file]), "an input")
    for file in filter(None, files):
        for other, role in taken.items():
            if _same(file, other):
                raise BadFile(f"Cannot write {file}: it is also {role}.", "choose another name")
        _check_writable(file)
        taken[file] = "another output"


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def _check_writable(file: Path) -> None:
    folder = file.resolve().parent
    if not folder.is_dir():
        raise BadFile(f"Cannot write {file}: its folder does not exist.", "create it first")
    if file.exists() and not file.is_file():
        raise BadFile(f"Cannot write {file}: it is a folder or a device.", "name a file")
    if not all(os.access(path, os.W_OK) for path in (folder, file) if path.exists()):
        raise BadFile(f"Cannot write {file}: it or its folder is read-only.")
