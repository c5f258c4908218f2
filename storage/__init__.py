"""Price and study files in; cubes, results and exports out."""
