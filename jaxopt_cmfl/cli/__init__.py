"""The `cmfl` command. Commands import the solver when they run, so that --help is instant."""
