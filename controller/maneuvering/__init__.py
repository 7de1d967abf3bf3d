"""Finds a way to a pose through tight places, with changes of direction. It proves nothing."""
