"""For many open sites: work that follows each customer's nearest sites, and plans by regions."""
