"""What `tailcast analyze` computes on the whole sample, as plain data."""
