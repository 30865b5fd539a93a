"""What the model's warnings and the intervals on the curve cost, beside the inference itself."""

from common import openabm, parser, seconds, show

import epigraph as eg
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.misfit import misfits


def costs(folder, preset):
    answer = LiveAnswer(openabm(folder, preset).graph.compiled, "auto", {})
    looking = seconds(lambda: misfits(answer))
    intervals = seconds(lambda: eg.Posterior(answer).counts(0.9))
    return {
        "run": folder.name,
        "preset": preset,
        "inference, s": answer.seconds,
        "warnings over inference": looking / answer.seconds,
        "intervals over inference": intervals / answer.seconds,
    }


if __name__ == "__main__":
    data = parser(__doc__).parse_args().data
    costs(data / "openabm-10k-a", "covid19")  # loads the compiled code
    show(costs(data / "openabm-50k", preset) for preset in ("sir", "covid19"))
