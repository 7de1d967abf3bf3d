"""The algorithms that compute a tube, and the choice of their settings."""
