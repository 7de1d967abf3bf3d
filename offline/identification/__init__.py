"""Fits a vehicle's bounds to recorded drives. Nothing here is trusted: it only writes a vehicle file."""
