"""The trusted core online: it proves chains, watches the assumptions and gives the certified input.

It imports no search, so it can be read alone. docs/promise.md gives its argument.
"""
