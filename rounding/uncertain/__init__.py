"""Search on the true objective where the count model only bounds it from below."""
