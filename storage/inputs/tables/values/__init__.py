"""What the text in a cell means: a date, a number, or a word in a header."""
