"""What any portfolio has: its keys, costs, cash, risk measures, accounting and orders."""
