"""From XADD to a readable forecast at 1,000 observations a second, and an idle worker's CPU use.

The 10,000 series are all of one age. During the run every one of them reaches two whole seasons, when
its seasonal models are first built, and snapshots are being taken throughout. For the machine's own
share, the same probe then reads its entries straight back, with no worker between.
"""

import select
import socket
import time

import hiredis
import numpy as np

from benchmarks.rig import cpu_seconds, rig

SERIES, AGE, RATE, SECONDS, IDLE_SECONDS = 10_000, 46, 1000, 30, 20


def delays(port, source, target):
    """One thread sends on schedule and reads, so that the probe itself takes little of the machine."""
    count, sent, found = RATE * SECONDS, [], []
    with (
        socket.create_connection(("127.0.0.1", port)) as out,
        socket.create_connection(("127.0.0.1", port)) as back,
    ):
        out.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        out.sendall(hiredis.pack_command(("CLIENT", "REPLY", "OFF")))
        reader, start = hiredis.Reader(), time.perf_counter() + 0.1
        back.sendall(hiredis.pack_command(("XREAD", "BLOCK", 0, "STREAMS", target, "$")))
        while len(found) < count:
            if time.perf_counter() > start + 2 * SECONDS:
                raise SystemExit(f"only {len(found)} of {count} forecasts came")
            wait = start + len(sent) / RATE - time.perf_counter() if len(sent) < count else 1
            if wait <= 0:
                step, series = divmod(len(sent), SERIES)
                entry = (
                    "series",
                    f"sensor.{series}",
                    "value",
                    1000 + series % 7,
                    "ts",
                    1_500_000_000 + 3600 * (AGE + step),
                )
                sent.append(time.perf_counter())
                out.sendall(hiredis.pack_command(("XADD", source, "*", *entry)))
            elif select.select([back], [], [], wait)[0]:
                reader.feed(back.recv(1 << 20))
                if reply := reader.gets():
                    found += [time.perf_counter()] * len(entries := reply[0][1])
                    back.sendall(
                        hiredis.pack_command(("XREAD", "BLOCK", 0, "STREAMS", target, entries[-1][0]))
                    )
    return 1000 * (np.array(found) - sent)


def main():
    with rig() as bench:
        bench.fill(SERIES, SERIES * AGE)
        with bench.worker() as run:
            bench.reach(SERIES * AGE, run.process)
            time.sleep(1)
            measured = delays(bench.server.port, "observations", "forecasts")
            floor = delays(bench.server.port, "echo", "echo")
            before = cpu_seconds(run.process)
            time.sleep(IDLE_SECONDS)
            idle = (cpu_seconds(run.process) - before) / IDLE_SECONDS
    print(f"{bench.name}; {len(measured):,} observations")
    print(f"{'':18} {'worker':>9} {'Redis alone':>12}")
    for name, share in (("median", 50), ("99th percentile", 99), ("99.9th percentile", 99.9), ("worst", 100)):
        print(f"{name:18} {np.percentile(measured, share):6.2f} ms {np.percentile(floor, share):9.2f} ms")
    print(f"{'idle':18} {idle:6.2%} of a core")


if __name__ == "__main__":
    main()
