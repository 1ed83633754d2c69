import os
import sys

# The work is spread over processes, and threaded BLAS would only compete with them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

if __name__ == "__main__":
    from tools.bench.runner import main

    sys.exit(main())
