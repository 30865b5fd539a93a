"""Parameters from data: `fit`, `sample_parameters` and `log_likelihood`.

jax turns parameters into tables, a back end turns those into expected counts, and jax
differentiates the log probability of the counts.
"""
