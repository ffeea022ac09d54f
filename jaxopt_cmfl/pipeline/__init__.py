"""One instance from start to end. Start reading at `solve.solve`."""
