"""Reads CommonRoad scenarios. It needs the extra ``commonroad``."""
