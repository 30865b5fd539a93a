"""How BP's cost grows with threads, courses and people."""

import numpy as np
import pandas as pd
from common import in_fresh_process, openabm, parser, show, sweep_seconds

import epigraph as eg


def threads_and_courses(folder):
    plain = openabm(folder, "sir")
    one, two, covid = (
        sweep_seconds(plain, 1),
        sweep_seconds(plain, 2),
        sweep_seconds(openabm(folder, "covid19"), 2),
    )
    show([{"two threads over one": one / two, "covid19 over one course": covid / two}])


def enlarged(folder, copies):
    """Copies of openabm-50k, with each random-setting contact moved to a copy picked at random."""
    rng, rows, tests = (
        np.random.default_rng(0),
        pd.read_parquet(folder / "contacts.parquet"),
        pd.read_csv(folder / "tests.csv"),
    )
    roams, size = (rows["setting"] == "random").to_numpy(), np.int32(50_000)
    shift = rng.integers(copies, size=len(rows), dtype=np.int32) * roams
    columns = {name: np.concatenate([rows[name]] * copies) for name in ("i", "j", "day", "weight")}
    for n, part in enumerate(np.split(columns["i"], copies)):
        part += n * size
    for n, part in enumerate(np.split(columns["j"], copies)):
        part += (n + shift) % copies * size
    every_test = pd.concat([tests.assign(person=tests["person"] + n * size) for n in range(copies)])
    return eg.read_model("sir", pd.DataFrame(columns, copy=False), tests=every_test)


def converge(folder, copies):
    model = enlarged(folder, copies)
    posterior = eg.infer(model, tolerance=1e-4, threads=2)
    row = {
        "people": f"{len(posterior.people):,}",
        "converged": posterior.converged,
        "sweeps": posterior.sweeps,
        "seconds": posterior.seconds,
    }
    del posterior
    return row | {"sweep, s": sweep_seconds(model, 2, repeats=3)}, len(model.contacts)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument(
        "--copies", type=int, nargs="+", default=[1, 3, 10], help="of 50,000 people"
    )
    given = options.parse_args()
    folder, rows = given.data / "openabm-50k", []
    threads_and_courses(folder)
    for copies in given.copies:
        (row, contacts), peak = in_fresh_process(converge, folder, copies)
        rows.append(
            row
            | {
                "ns a contact": 1e9 * row["sweep, s"] / contacts,
                "peak GB": peak,
                "bytes a contact": 1e9 * peak / contacts,
            }
        )
    show(rows)
