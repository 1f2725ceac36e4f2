"""`jaxscore fit`. It writes its files before it prints, so that a closed pipe costs no result."""

from argparse import Namespace

from jaxscore._cli import crowding, figures, inputs, outputs, routes
from jaxscore._cli.console import Console
from jaxscore._cli.table import read as read_table


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args, figures.OF_FIT)
    table = read_table(args, console)
    model = inputs.held_model(args.model, args.fix, table.shape[1])
    with crowding.explained(model, table, args):
        result = routes.fit(model, table, args, console)
    try:
        if args.save:
            result.save(args.save)
        if args.export:
            result.export(args.export)
        if args.plots:
            figures.write(figures.of_fit(result, table), args.plots)
    finally:
        print(console.without_warnings(result).summary(), flush=True)
