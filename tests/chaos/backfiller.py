"""`aftercast publish --backfill`, run over and over among the faults, and killed now and then."""

import random
import subprocess
import threading
from contextlib import suppress

from tests.servers import COMMAND, environment

#: Every other run is killed after up to this many seconds.
LIFE = 3.0


class Backfiller(threading.Thread):
    def __init__(self, arguments, directory):
        super().__init__(daemon=True)
        self._command, self._log = [*COMMAND, "publish", "--backfill", *arguments], directory / "backfill.log"
        self._finishing = self._stopping = self._succeeded = False
        self.runs = 0

    def run(self):
        rng = random.Random(0)
        with self._log.open("w") as log:
            while not (self._stopping or (self._finishing and self._succeeded)):
                self.runs += 1
                life = rng.uniform(0.5, LIFE) if self.runs % 2 else 120
                with suppress(subprocess.TimeoutExpired):
                    done = subprocess.run(
                        self._command, stdout=log, stderr=log, env=environment(), timeout=life
                    )
                    self._succeeded |= done.returncode == 0

    def finish(self):
        """Return once a run has succeeded, and none is under way."""
        self._finishing = True
        self.join(300)
        assert not self.is_alive(), self._log.read_text()[-2000:]

    def stop(self):
        self._stopping = True
