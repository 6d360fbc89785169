"""Studies and benchmarks. Run each from the checkout as `python -m compare.NAME`."""

import os

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the studies bring their own workers
    os.environ.setdefault(_variable, "1")
