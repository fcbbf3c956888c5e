"""The inverse Ising problem. Knows nothing of D-Wave, files or plots."""
