import os
import signal

from hypothesis import settings

pytest_plugins = ["tests.servers"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Hundreds of processes are started, and OpenBLAS would spin up threads in each.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell ignores SIGINT in background jobs, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
