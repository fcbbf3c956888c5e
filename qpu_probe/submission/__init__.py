"""Instances, gauges and batches; the QPU and simulator back ends; the run folder."""
