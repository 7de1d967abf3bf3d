"""What every package needs: array types, compiled kernels, lazy names and `InputError`."""
