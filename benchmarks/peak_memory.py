"""Run Python with these arguments, then print its seconds and peak resident megabytes.

A child inherits its parent's peak, so a small process has to stand between it and a benchmark.
"""

import resource
import subprocess
import sys
import time

start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
unit = 1e6 if sys.platform == "darwin" else 1e3
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / unit)
