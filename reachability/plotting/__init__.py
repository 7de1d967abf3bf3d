"""Pictures of tubes and trajectories."""
