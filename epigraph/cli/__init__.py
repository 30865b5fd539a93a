"""The `epigraph` command: a module for each subcommand, with `add_options` and `run`."""
