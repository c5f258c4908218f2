"""From each asset's own dates to the study's rows."""
