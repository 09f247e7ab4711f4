"""Long studies and measurements. The tests run short versions of the studies."""

import os

# Each study is one process on one core; more BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
