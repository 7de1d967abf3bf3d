"""Optimises the parameters along a chain for a smooth ride. It proposes, and proves nothing."""
