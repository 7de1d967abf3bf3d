"""Keeps the released import path of `reachability.algorithms.sampled`."""

from reachability.algorithms.sampled import reach_sampled

__all__ = ["reach_sampled"]
