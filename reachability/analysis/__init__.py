"""Questions about a tube: whether a requirement holds, what breaks it, and from where it is safe."""
