"""The bound in which each site picks whole customers (Dantzig-Wolfe), and plans from its picks."""
