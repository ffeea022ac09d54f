"""Files and tables, in and out. Nothing here computes a cost or a load."""
