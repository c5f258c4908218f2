"""An analysis's copulas."""
