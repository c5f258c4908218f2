"""Benchmarks of speed and memory, and of how often the report makes a false claim.

Speed and memory are ratios against plain baselines measured in the same run.
"""

import os

# Both sides get one thread. This must be set before NumPy loads.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
