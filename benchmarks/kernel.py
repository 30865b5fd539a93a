"""What the BP kernel compiles to, and what float32 or another order of people would gain."""

import re

import numba
import numpy as np
import pandas as pd
from common import openabm, parser, show, sweeps_side_by_side

import epigraph as eg
from epigraph.inference.bp import passes
from epigraph.inference.bp.engine import Engine
from epigraph.inference.partitioned.splitting import partition

_PEOPLE_A_BLOCK = 200


def instructions():
    """Of x86-64. Compiled again, as code from the cache cannot be inspected."""
    fresh = numba.njit(_nrt=False, error_model="numpy")(passes.visit_batches.py_func)
    signature = passes.visit_batches.signatures[0]
    fresh.compile(signature)
    kinds = re.findall(
        r"\tv?(?:add|mul|fmadd\d+)([ps])d\t.*%([xyz])mm", fresh.inspect_asm(signature)
    )
    names = {"px": "2 lanes", "py": "4 lanes", "pz": "8 lanes", "sx": "scalar"}
    return pd.Series([names["".join(kind)] for kind in kinds]).value_counts().to_dict()


def neighbours_together(model):
    """The same model, with people numbered so that those who meet often are near in memory."""
    structure, people = model.graph.compiled.structure, len(model.graph.people)
    block = partition(structure.contact_rows(), people, structure.days, people // _PEOPLE_A_BLOCK)
    number = pd.Series(np.argsort(np.argsort(block, kind="stable")), model.graph.people)
    rows, tests = model.contacts.to_frame(), model.observations[0].frame
    rows = rows.assign(i=rows["i"].map(number), j=rows["j"].map(number))
    tests = tests.assign(person=tests["person"].map(number))
    renumbered = eg.read_model(
        "sir", rows, tests=tests, people=pd.DataFrame({"person": number.values})
    )
    return renumbered.with_parameters(model.parameters)


if __name__ == "__main__":
    model = openabm(parser(__doc__).parse_args().data / "openabm-50k", "sir")
    plain, single = Engine(model.graph.compiled, 2), Engine(model.graph.compiled, 2)
    single.state = single.state._replace(messages=single.state.messages.astype(np.float32))
    times = sweeps_side_by_side(
        [plain, single, Engine(neighbours_together(model).graph.compiled, 2)]
    )
    shares = np.median(times / times[:, :1], axis=0)
    error = abs(single.state.marginals - plain.state.marginals).max()
    show(
        [
            {"change": "messages in float32", "time of a sweep": shares[1], "largest error": error},
            {"change": "neighbours near in memory", "time of a sweep": shares[2]},
        ]
    )
    show([{"additions and multiplications": "in the code"} | instructions()])
