"""How far each method is from a reference, on your own data."""

import argparse

from epigraph.cli import inputs
from epigraph.io.tables import read_table
from epigraph.io.writers import check_picture, write_figure, write_table
from epigraph.validation.compare import compare


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--methods", default="bp,mean_field", help="default: bp,mean_field")
    parser.add_argument(
        "--reference",
        default="auto",
        help=(
            "a method, or neighbourhoods (default: exact if it fits, else gibbs, else "
            "neighbourhoods)"
        ),
    )
    parser.add_argument(
        "--truth", metavar="FILE", help="table with person, infection_day, removal_day"
    )
    inputs.add_model_options(parser)
    inputs.add_sampling_options(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE", help="the table")
    output.add_argument("--plot", metavar="FILE", help="the picture, as .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> None:
    inputs.check_outputs(arguments, arguments.out, arguments.plot)
    check_picture(arguments.plot)
    methods, options = inputs.names(arguments.methods), inputs.tuning_options(arguments)
    truth = read_table(arguments.truth) if arguments.truth else None
    comparison = compare(
        inputs.load_model(arguments), methods, arguments.reference, truth=truth, **options
    )
    inputs.show(comparison)
    if arguments.out:
        write_table(
            comparison.table.reset_index().assign(reference=comparison.reference), arguments.out
        )
    if arguments.plot:
        write_figure(comparison.plot(), arguments.plot)
