"""The public import path of `prove`, which lives in `offline.synthesis.attempts`."""

from offline.synthesis.attempts import Refusal, prove

__all__ = ["Refusal", "prove"]
