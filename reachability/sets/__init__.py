"""The set types and their arithmetic, with rounding enclosed."""
