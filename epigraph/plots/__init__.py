"""matplotlib figures of posteriors, comparisons, fits and policies. `epigraph.plot` offers them."""
