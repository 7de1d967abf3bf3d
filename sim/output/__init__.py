"""Turns the record of a run into pictures, an HTML report, CSV tables and CommonRoad solutions."""
