"""Local search for unit demand, on each site's exact distribution of load."""
