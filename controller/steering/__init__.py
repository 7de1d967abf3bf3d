"""Turns an aim, a speed and a point to head for, into links. Nothing here is trusted."""
