"""The mixed-integer model as sparse arrays, and CP-SAT on it."""
