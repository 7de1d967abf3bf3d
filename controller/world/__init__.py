"""What the caller describes: road, obstacles, lanes, goals and tolerances. The proof rests on them."""
