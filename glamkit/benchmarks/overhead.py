"""What a campaign adds to each run of a program, beside a bare loop of `subprocess.run`.

The program is `echo`, which does no work. A second one sleeps, which would show a wait that oversleeps.
"""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from scipy import stats

from glamkit.benchmarks.script import parser_for, print_table
from glamkit.campaigns import Program, simulate

_INPUTS = {"x": stats.uniform()}
# A title, the command, whether it has a template and a results file, and its share of the runs.
_CASES = (
    ("echo", ["echo", "{x}"], False, 1.0),
    ("cp, from a template to a results file", ["cp", "in.txt", "out.txt"], True, 1.0),
    ("a sleep of 70 ms", ["sh", "-c", "sleep 0.07; echo $0", "{x}"], False, 0.1),
)


def main(argv: Sequence[str] | None = None) -> None:
    """Print each loop's time a run in its best round, the one that other work disturbed least."""
    parser = parser_for("overhead", __doc__)
    parser.add_argument("--runs", type=int, default=200, help="in each round (default: 200)")
    parser.add_argument("--rounds", type=int, default=5, help="(default: 5)")
    args = parser.parse_args(argv)
    header = ("program", "bare loop, ms a run", "campaign with a store, ms a run", "overhead, ms", "ratio")
    print_table(header, _rows(args.runs, args.rounds))


def _rows(runs: int, rounds: int) -> Iterator[list[str]]:
    for title, command, has_files, share in _CASES:
        count = max(1, round(share * runs))
        times = [[_timed(loop, command, has_files, count) for loop in (_bare, _campaign)] for _ in range(rounds)]
        bare, campaign = map(min, zip(*times, strict=True))
        yield [title, f"{bare:.1f}", f"{campaign:.1f}", f"{campaign - bare:.1f}", f"{campaign / bare:.2f}"]


def _timed(loop: Callable[[list[str], bool, int, Path], None], command: list[str], has_files: bool, runs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        loop(command, has_files, runs, Path(folder))
        return 1000 * (time.perf_counter() - began) / runs


def _bare(command: list[str], has_files: bool, runs: int, folder: Path) -> None:
    for run in range(runs):
        x = repr(run / runs)
        if has_files:
            (folder / "in.txt").write_text(x)
        done = subprocess.run([part.format(x=x) for part in command], cwd=folder, capture_output=True, check=True)
        float((folder / "out.txt").read_text() if has_files else done.stdout)
        for name in ("in.txt", "out.txt") if has_files else ():
            (folder / name).unlink()  # ext4 flushes a file that is overwritten, which would flatter the campaign


def _campaign(command: list[str], has_files: bool, runs: int, folder: Path) -> None:
    (folder / "template").write_text("{x}")
    program = Program(command, {"in.txt": "template"}, "out.txt", directory=folder) if has_files else Program(command)
    simulate(program, _INPUTS, runs, rng=0, store=folder / "store", progress=False)


if __name__ == "__main__":
    main()
