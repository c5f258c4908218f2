"""The sections of the pages, each with its tables and figures."""
