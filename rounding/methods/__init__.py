"""The algorithms that know no engine."""
