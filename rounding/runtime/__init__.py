"""What compiled code stands on: decorators, the cache, budgets and primitives."""
