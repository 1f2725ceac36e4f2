"""`jaxscore fit`. It writes its files before it prints, so that a closed pipe costs no result."""

from argparse import Namespace

from jaxscore._cli import crowding, figures, inputs, outputs, routes
from jaxscore._cli.console import Console
from jaxscore._cli.table import read as read_table
from jaxscore._cli.table import without_empty_samples

_PPI = (
    "The shares u have a density proportional to exp(v'Av + b'v) times each u^beta, where v is u "
    "without the last part. A beta below 0 piles a part up near zero."
)


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args, figures.OF_FIT)
    table = without_empty_samples(read_table(args, console))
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
        sheet = console.sheet(result)
        key = [_PPI] if (args.model.name, args.model.file) == ("ppi", None) else []
        print(sheet._replace(below=[*key, *sheet.below]).text(), flush=True)
