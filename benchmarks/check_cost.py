"""What the model's warnings and the intervals on the curve cost, beside the inference itself."""

import warnings

from common import openabm, parser, seconds, show

import epigraph as eg
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.misfit import misfits


def costs(folder, preset):
    with warnings.catch_warnings(action="ignore", category=eg.ModelWarning):
        posterior = eg.infer(openabm(folder, preset))
    intervals = seconds(lambda: posterior.counts(0.9)) / posterior.seconds
    row = {"run": folder.name, "preset": preset, "inference, s": posterior.seconds}
    answer = LiveAnswer(openabm(folder, preset).graph.compiled, "auto", {})
    looking = seconds(lambda: misfits(answer)) / answer.seconds
    return row | {"warnings over inference": looking, "intervals over inference": intervals}


if __name__ == "__main__":
    data = parser(__doc__).parse_args().data
    costs(data / "openabm-10k-a", "covid19")  # loads the compiled code
    show(costs(data / "openabm-50k", preset) for preset in ("sir", "covid19"))
