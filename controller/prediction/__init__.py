"""Where others can be, and which space has been seen free. It is part of the trusted core."""
