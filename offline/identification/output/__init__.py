"""What a fit hands to its user: the new file, messages and a picture."""
