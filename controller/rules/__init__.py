"""Traffic lights and stop signs, as the search obeys them. Nothing here is part of the promise."""
