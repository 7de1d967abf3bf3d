"""Chooses cells, feedforward inputs, gains and bounds for the proof to try. Nothing here is trusted."""
