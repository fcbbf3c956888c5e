"""Working graphs, their limits, coordinates and regions."""
