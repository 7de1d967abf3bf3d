"""Describes a run: the world, the start and the conditions, from our YAML or from CommonRoad."""
