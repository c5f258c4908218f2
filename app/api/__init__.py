"""The Python interface: a module for each job, with its function and the object it returns."""
