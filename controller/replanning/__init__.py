"""When to search, and which chains to offer to the certifier. Nothing here is trusted."""
