"""Finds a nominal plan by a beam search over the library's primitives. Nothing here is trusted."""
