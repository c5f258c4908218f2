"""What a flow tells people: artifacts, progress and alerts."""
