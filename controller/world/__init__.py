"""What the caller describes: road, obstacles, lanes and goals. The proof rests on how they are packed."""
