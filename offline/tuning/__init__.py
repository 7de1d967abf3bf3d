"""Chooses a recipe for a vehicle that has none. No proof rests on anything here."""
