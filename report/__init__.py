"""Summary tables, figures and the HTML report, all from stored results."""
