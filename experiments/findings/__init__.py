"""How often the diagnosis is right, on simulated chips. Run `python -m experiments.findings`."""
