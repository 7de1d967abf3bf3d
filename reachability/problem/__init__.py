"""A reachability problem, and the file that states it."""
