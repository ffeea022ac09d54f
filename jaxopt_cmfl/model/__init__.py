"""What users hand over and get back, and every check on it."""
