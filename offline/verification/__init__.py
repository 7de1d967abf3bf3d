"""The trusted core offline: it proves one design of a primitive, or refuses it.

Start at `proof.verify`. The core imports no tuner, so it can be read alone. docs/proofs.md has the argument.

Shapes use these letters: n states, of which s are shape states (those outside the pose), m inputs, B bodies,
K control periods, D factors α, and T monomials of α. A bound has the unit of what it bounds.
"""
