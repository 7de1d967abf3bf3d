"""Turns the map into waypoints that lead the search to the goal. Nothing here is trusted."""
