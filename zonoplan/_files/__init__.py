"""Reads the files that users type: YAML, the place of each error in it, and expressions."""
