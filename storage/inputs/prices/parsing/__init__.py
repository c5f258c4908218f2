"""From cells to dated numbers by asset."""
