"""What to build: a recipe as the user writes it, and the cells into which it divides."""
