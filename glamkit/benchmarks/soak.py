"""A campaign of a program on a Dask cluster, under crashes, hangs, killed workers and a killed driver.

Run `python -m glamkit.benchmarks.soak` on Linux, with the dask extra. It ends with status 1 if a promise was broken.
"""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from glamkit.benchmarks.script import parser_for, print_table
from glamkit.campaigns.outcomes import Failure
from glamkit.campaigns.store.ledger import open_ledger
from glamkit.core.support.errors import require

_WORKERS, _THREADS = 2, 2
_AT_RISK = 2  # runs of each thread: one whose result is on its way, and one that ends before the news of the kill
_RUNS_A_KILL = 16  # more than a driver lives to see, so that every kill finds work under way
_LONGEST_LIFE = 0.8  # seconds after a driver's first run has started
_WORKER_KILLS = 0.3  # the chance that a worker is killed during a driver's life
_MOST_WAIT = 300.0  # seconds, for anything; a hang must end the benchmark too
_SETTLING = 1.0  # seconds in which the programs of a dead driver must end
# The seed names the run. One in 23 crashes, and one in 41 hangs until its timeout.
_PROGRAM = """
echo "start $2 $$" >> "$3"
[ $(($2 % 23)) = 0 ] && kill -s SEGV $$
[ $(($2 % 41)) = 0 ] && exec sleep 1000
[ "$4" = slow ] && sleep 0.$(($2 % 3 + 1))
echo "{\\"x\\": $1, \\"seed\\": $2}"
echo "end $2 $$" >> "$3"
"""
_CAMPAIGN = """
runs = {runs}
seed = {seed}
inputs.x = "uniform()"
program.command = ["sh", "program.sh", "{{x}}", "{{seed}}", "{log}", "{pace}"]
program.timeout = {timeout}
"""


@attrs.frozen
class _Campaign:
    """A campaign file in a folder of its own, with the log that its program keeps."""

    folder: Path

    @classmethod
    def made(cls, folder: Path, **settings: Any) -> "_Campaign":
        folder.mkdir()
        (folder / "program.sh").write_text(_PROGRAM)
        (folder / "log").touch()
        (folder / "campaign.toml").write_text(_CAMPAIGN.format(log=folder / "log", **settings))
        return cls(folder)

    def start(self, *flags: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "glamkit", "run", str(self.folder / "campaign.toml"), *flags]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def log(self) -> list[list[str]]:
        return [line.split() for line in (self.folder / "log").read_text().splitlines()]

    def stored(self) -> dict[Any, Any]:
        """Each run's outputs, or the exit status of one that failed."""
        with open_ledger(self.folder / "campaign.runs", writable=False) as ledger:
            return {run: (got.status,) if isinstance(got, Failure) else got for run, got in ledger.outcomes.items()}

    def unstored(self, since: int) -> int:
        """How many runs have ended well since that line of the log, and are not in the store."""
        return len({seed for kind, seed, _ in self.log()[since:] if kind == "end"} - _seeds_of(self.stored()))


def _seeds_of(stored: dict[Any, Any]) -> set[str]:
    return {f"{outputs['seed']:.0f}" for outputs in stored.values() if isinstance(outputs, dict)}


def _wait_until(condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + _MOST_WAIT
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"The campaign made no progress for {_MOST_WAIT:.0f} s.")
        time.sleep(0.02)


@contextmanager
def _cluster(scratch: Path) -> Iterator[Any]:
    """A client of a cluster on loopback, whose nannies restart the workers."""
    distributed = require("distributed", "dask")
    settings = {"temporary-directory": str(scratch), "distributed.deploy.lost-worker-timeout": "10 minutes"}
    with (
        require("dask", "dask").config.set(settings),
        distributed.LocalCluster(
            n_workers=_WORKERS,
            threads_per_worker=_THREADS,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _one_life(campaign: _Campaign, client: Any, rng: np.random.Generator, tally: Counter[str]) -> None:
    """Start a driver, perhaps kill a worker under it, and then kill the driver."""
    client.wait_for_workers(_WORKERS, _MOST_WAIT)
    workers, before = list(client.run(os.getpid).values()), len(campaign.log())
    driver = campaign.start("--scheduler", client.scheduler.address)
    try:
        _wait_until(lambda: len(campaign.log()) > before or driver.poll() is not None)
        first, second = rng.uniform(0, _LONGEST_LIFE / 2, 2)
        time.sleep(first)
        if rng.random() < _WORKER_KILLS:
            os.kill(rng.choice(workers), signal.SIGKILL)
            tally["workers"] += 1
        time.sleep(second)
        tally["drivers"] += driver.poll() is None
    finally:
        driver.kill()
        driver.wait()
    time.sleep(_SETTLING)
    tally["most unstored"] = max(tally["most unstored"], campaign.unstored(before))


def _is_running(pid: str) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def soak(folder: Path, kills: int, seed: int) -> list[tuple[str, int, int | None]]:
    """Each figure, with the most that it may be."""
    settings = {"runs": _RUNS_A_KILL * kills, "seed": seed}
    campaign = _Campaign.made(folder / "soaked", pace="slow", timeout=2, **settings)
    rng, tally, snapshots = np.random.default_rng(seed), Counter[str](), []
    with _cluster(folder) as client:
        for _ in range(kills):
            _one_life(campaign, client, rng, tally)
            snapshots.append((campaign.stored(), len(campaign.log())))
        campaign.start("--scheduler", client.scheduler.address).wait(_MOST_WAIT)
        final, log = campaign.stored(), campaign.log()
        running = sum(_is_running(pid) for kind, _, pid in log if kind == "start")
    serial = _Campaign.made(folder / "serial", pace="quick", timeout=0.5, **settings)
    serial.start().wait(_MOST_WAIT)
    expected = serial.stored()

    lost = {run for stored, _ in snapshots for run in stored if final.get(run) != stored[run]}
    again = set[str]().union(*(_seeds_of(stored) & {seed for _, seed, _ in log[line:]} for stored, line in snapshots))
    ends = Counter(seed for kind, seed, _ in log if kind == "end")
    return [
        ("Runs", len(expected), None),
        ("Runs that crash", sum(got == (-signal.SIGSEGV,) for got in expected.values()), None),
        ("Runs that hang", sum(got == (None,) for got in expected.values()), None),
        ("Drivers killed", tally["drivers"], None),
        ("Workers killed", tally["workers"], None),
        ("Stored runs that were lost or changed", len(lost), 0),
        ("Stored runs that were made again", len(again), 0),
        ("Runs that ended just as a kill came, and were made again", ends.total() - len(ends), None),
        ("The most of those at one kill", tally["most unstored"], _AT_RISK * _WORKERS * _THREADS),
        ("Programs left running", running, 0),
        ("Runs that differ from the serial campaign's", sum(final.get(run) != expected[run] for run in expected), 0),
    ]


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table."""
    parser = parser_for("soak", __doc__)
    parser.add_argument("--kills", type=int, default=50, help="how often the driver is killed")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        figures = soak(Path(folder), args.kills, args.seed)
    rows = ((what, str(count), "" if most is None else str(most)) for what, count, most in figures)
    print_table(("what", "count", "allowed"), rows)
    return int(any(most is not None and count > most for _, count, most in figures))


if __name__ == "__main__":
    sys.exit(main())
