"""Reads recorded drives, and cuts them into windows."""
