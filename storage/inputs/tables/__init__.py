"""The table reader under all inputs: from a file or DataFrame to a header and rows of cells."""
