"""The true vehicle, its disturbances and its sensors. They share no integration with the proofs."""
