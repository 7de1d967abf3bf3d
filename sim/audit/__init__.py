"""Tests a library by trying to drive the vehicle out of its stored sets."""

from sim.audit.runner import Audit, Finding, audit

__all__ = ["Audit", "Finding", "audit"]
