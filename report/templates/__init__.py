"""The pages' Jinja templates, style sheet and script."""
