"""Learn parameters by maximum likelihood, and write the fitted model file."""

import argparse

from epigraph.cli import inputs
from epigraph.io.writers import check_picture, write_figure, write_json


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--learn", required=True, metavar="NAMES", help="such as transmission,recovery"
    )
    parser.add_argument("--method", default="lbfgs", help="lbfgs (the default), em or gradient")
    parser.add_argument("--backend", default="auto", help="auto (the default), bp or exact")
    parser.add_argument("--max-steps", type=int, metavar="N")
    inputs.add_model_options(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE", help="the fitted model file")
    output.add_argument(
        "--summary", metavar="FILE", help="estimates and facts about the run, as JSON"
    )
    output.add_argument("--plot", metavar="FILE", help="the trace, as .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> None:
    inputs.check_outputs(arguments, arguments.out, arguments.summary, arguments.plot)
    check_picture(arguments.plot)
    model = inputs.load_model(arguments)

    from epigraph.learning.fit import fit  # jax takes seconds to load

    result = fit(
        model,
        inputs.names(arguments.learn),
        arguments.method,
        backend=arguments.backend,
        max_steps=arguments.max_steps,
        **inputs.tuning_options(arguments),
    )
    inputs.show(result)
    if arguments.out:
        result.save(arguments.out)
    if arguments.summary:
        facts = ("method", "converged", "log_likelihood", "aic", "seconds")
        summary = {name: getattr(result, name) for name in facts}
        summary |= {"steps": len(result.trace) - 1, "estimates": result.estimates.to_dict("index")}
        write_json(summary | {"warnings": arguments.warnings}, arguments.summary)
    if arguments.plot:
        write_figure(result.plot(), arguments.plot)
