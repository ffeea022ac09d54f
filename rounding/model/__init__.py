"""The problem as arrays, its rules, its sinks, and what a bound leaves of it."""
