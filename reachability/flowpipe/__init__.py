"""Sets over time, and the loop of steps that the algorithms share."""
