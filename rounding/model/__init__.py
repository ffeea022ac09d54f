"""The problem as arrays, its rules, its sinks, and the count model."""
