"""Before any work: checking the inputs, naming results, and cutting batches."""
