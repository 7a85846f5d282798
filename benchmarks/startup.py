"""Seconds to `--help`, and until `aftercast run` is ready: with an empty kernel cache, then a full one."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request

COMMAND = [sys.executable, "-m", "aftercast"]


def until_ready(home):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {**os.environ, "NUMBA_CACHE_DIR": f"{home}/kernels", "XDG_DATA_HOME": home}
    start = time.perf_counter()
    with subprocess.Popen(
        [*COMMAND, "run", "--http", address], env=environment, stderr=subprocess.DEVNULL
    ) as worker:
        try:
            while worker.poll() is None and time.perf_counter() - start < 120:
                try:
                    urllib.request.urlopen(f"http://{address}/readyz").close()
                    return time.perf_counter() - start
                except OSError:
                    time.sleep(0.05)
        finally:
            worker.terminate()
    raise SystemExit("the worker did not become ready")


def main():
    start = time.perf_counter()
    subprocess.run([*COMMAND, "--help"], check=True, stdout=subprocess.DEVNULL)
    print(f"--help       {time.perf_counter() - start:5.2f} s")
    with tempfile.TemporaryDirectory() as home:
        print(f"first start  {until_ready(home):5.2f} s")
        print(f"later start  {until_ready(home):5.2f} s")


if __name__ == "__main__":
    main()
