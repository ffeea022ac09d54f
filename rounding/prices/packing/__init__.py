"""A tighter bound for loads that only have to fit: a knapsack for each site."""
