"""From the words of a command to its options."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxscore._base.version import __version__
from jaxscore._cli.flags import fit, network, regress, sample

# Each is run by the module of the same name in `_cli`.
_COMMANDS = {"fit": fit, "network": network, "regress": regress, "sample": sample}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxscore: error: {message}. See {self.prog} --help.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="jaxscore", description="Score matching on the sphere and the simplex.")
    parser.add_argument("--version", action="version", version=f"jaxscore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, flags in _COMMANDS.items():
        description = f"{flags.PURPOSE.capitalize()}."
        command = commands.add_parser(name, help=flags.PURPOSE, description=description)
        command.set_defaults(model=None, export=None)  # which the console asks of every command
        flags.add_flags(command)
        command.add_argument(
            "--no-cache", action="store_true", help="keep no compiled code between runs"
        )

    args, unknown = parser.parse_known_args(argv)
    refuse = commands.choices[args.command].error
    if unknown:
        refuse(f"unrecognised arguments: {' '.join(unknown)}")
    _COMMANDS[args.command].check(args, refuse)
    return args
