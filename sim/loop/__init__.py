"""Runs the planner against the plant, and judges the run."""
