"""The back ends, one module or folder each. `methods.solve` runs any of them, from a
`CompiledGraph` to `Beliefs`. `common` and `regions` hold what several of them use."""
