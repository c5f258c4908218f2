"""Listing, verifying and pruning a store."""
