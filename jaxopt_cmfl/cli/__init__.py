"""The `cmfl` command. Commands import NumPy and the solver when they run, so --help is instant."""
