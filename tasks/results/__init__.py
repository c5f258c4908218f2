"""After the batches: a run's results, an update's bulletin, a sweep's ranking."""
