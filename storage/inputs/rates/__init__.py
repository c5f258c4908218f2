"""Reading exchange rates and interest rates."""
