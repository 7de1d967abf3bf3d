"""Chooses cells, feedforward inputs, gains and bounds for the proof to try. Nothing here is trusted.

Start at `attempts.prove`. Shapes use the letters of `offline.verification`.
"""
