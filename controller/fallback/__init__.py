"""Gives the input when nothing is proved, and judges which measurements to believe. It is not trusted."""
