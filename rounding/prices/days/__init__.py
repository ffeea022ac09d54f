"""Local search for amounts, on known or sampled days."""
