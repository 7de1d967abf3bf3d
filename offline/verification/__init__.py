"""The trusted core offline: it proves one design of a primitive, or refuses it.

It imports no tuner, so it can be read alone. docs/proofs.md gives its argument.
"""
