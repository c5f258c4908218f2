"""What looks wrong in prices that could be read."""
