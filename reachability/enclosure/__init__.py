"""Bounds on expressions over sets, by Taylor models and interval arithmetic."""
