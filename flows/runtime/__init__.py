"""What flows run on. Its modules import Prefect and Dask as late as they can."""
