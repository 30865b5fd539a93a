"""What is believed about an outbreak, and its compiled form.

A `Model` checks its arguments into a `Specification`. That compiles to a `Structure`, which no
parameter changes, and with the parameters to the `CompiledGraph` that every back end reads.
"""
