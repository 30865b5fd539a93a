"""outbreaker2's example: who infected whom, from days of sampling, DNA and traced pairs.

The data are those of Campbell et al. 2019 (MIT). The one distribution given with them serves for
the generation time and for the delay to the sample, as in outbreaker2. `truth.csv` only scores.
"""

import time

import pandas as pd
from common import parser, require, show
from who_infected_whom import OUTSIDE, branching_process, chances, learned_and_inferred, likeliest

import epigraph as eg

if __name__ == "__main__":
    folder = require(parser(__doc__).parse_args().data / "fake-outbreak")
    cases = pd.read_csv(folder / "cases.csv", usecols=["person", "sample_day"])
    cases = cases.rename(columns={"sample_day": "day"})
    days = pd.read_csv(folder / "generation_time.csv")["probability"].to_numpy()
    dna = eg.SnpDistances(eg.read_fasta(folder / "variable_sites.fasta"))
    pairs = eg.TracedPairs(pd.read_csv(folder / "contacts.csv"))
    rates = {dna: ["snps.mutations"], pairs: ["traced.reporting", "traced.false_links"]}
    truth = pd.read_csv(folder / "truth.csv", index_col="person")["infector"].fillna(OUTSIDE)
    rows, imported = [], truth == OUTSIDE
    for name, evidence in {"pairs": [pairs], "DNA": [dna], "DNA and pairs": [dna, pairs]}.items():
        began = time.process_time()
        model = branching_process(cases, days, days, evidence)
        fit, posterior = learned_and_inferred(model, *(n for one in evidence for n in rates[one]))
        named = likeliest(chances(posterior))["source"]
        rows.append(
            {
                "dates and": name,
                f"infectors, of {(~imported).sum()}": (named == truth)[~imported].sum(),
                f"imports, of {imported.sum()}": (named == truth)[imported].sum(),
                "false imports": (named == OUTSIDE)[~imported].sum(),
                "converged": fit.converged and posterior.converged,
                "CPU s": time.process_time() - began,
            }
        )
    show(rows)
    print(fit)
