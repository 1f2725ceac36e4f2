"""The entry point: run a command, and end any failure with one line."""

import importlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext

from jaxscore._cli import process
from jaxscore._cli.console import Console
from jaxscore._cli.parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parse(argv)
        # A program that passes its own words keeps its own settings.
        with process.owned(not args.no_cache) if argv is None else nullcontext():
            return _run(args)
    finally:
        _drop_unwritable_output()


def _run(args: Namespace) -> int:
    console = Console(args)
    try:
        with process.never_lost(), console.showing_warnings():
            importlib.import_module(f"jaxscore._cli.{args.command}").run(args, console)
    except KeyboardInterrupt:
        console.say("error", "Interrupted.")
        return 130
    except BrokenPipeError:
        console.say("error", "The output was closed before all of it was written.")
        return 141
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.say("error", console.explain(error))
        return 1
    return 0


def _drop_unwritable_output() -> None:
    """Python would otherwise try it again on exit, and report the failure a second time."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
