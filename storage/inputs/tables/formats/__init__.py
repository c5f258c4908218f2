"""From a file, folder or URL to cells, whatever the format."""
