"""Keeps the released import path of `offline.verification.proof`."""

from offline.verification.proof import prove

__all__ = ["prove"]
