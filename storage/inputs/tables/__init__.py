"""The table reader under all inputs, which knows nothing of what a table is for.

`formats` turns any file into a grid of cells. `reading` finds the `Table` in it, `by_dates` for
prices and `by_header` for other inputs, which take it as `columns`. `values` reads the cells.
"""
