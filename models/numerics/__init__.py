"""Arrays, draws, optimisers and other numerics that know nothing of finance."""
