"""`glamkit run`."""

import argparse
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from glamkit.campaigns.adaptive import AdaptiveDesign
from glamkit.campaigns.config import CampaignFile, read_campaign
from glamkit.campaigns.failed_runs import Advice, warn_about
from glamkit.campaigns.rounds import goal_label
from glamkit.campaigns.session import Campaign, open_campaign, runs_at
from glamkit.campaigns.store.ledger import Ledger
from glamkit.campaigns.store.logfile import is_store
from glamkit.campaigns.table import columns_of, stored_runs
from glamkit.cli import console, options, outputs
from glamkit.cli.dry_run import dry_run
from glamkit.core.support.errors import DataError, GlamkitError, require

_NO_RESULT = 1  # the exit status of a campaign that gave up, or in which every run failed
_ADVICE = Advice(
    failed="--retry-failed runs them again with the same seeds, and --new-seeds with others.",
    stopped="Mend the fault and give the same command, or add --no-stop-early to go on regardless.",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("campaign", metavar="CAMPAIGN", help="a TOML file with the inputs and the program")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=options.whole_number(1), metavar="N", help="runs at a time on this machine (default: 1)")
    where("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same files")
    add("-o", "--output", metavar="CSV", help="also write all the store's runs here, or with - to standard output")
    add("--dry-run", action="store_true", help="make one run here, show what goes in and comes out, and store nothing")
    add("--retry-failed", action="store_true", help="run the store's failed runs again, with the same seeds")
    add("--new-seeds", action="store_true", help="run them again with new seeds, which can hide extreme outputs")
    add("--stop-early", action=switch, default=True, help="give up if the first ten runs fail alike (default: yes)")
    add("--progress", action=switch, help="show a bar (default: in a terminal)")


def run(args: argparse.Namespace) -> int:
    """Make the runs that the store lacks, say how they went, and export them if asked."""
    if is_store(args.campaign):
        raise DataError(f"{args.campaign} is a run store. Give the campaign's TOML file, which names it.")
    plan = read_campaign(args.campaign)
    if args.output is not None:
        _check_output(args.output, plan)
    for note in plan.notes:
        console.note(note)
    if args.dry_run:
        return 0 if dry_run(plan) else _NO_RESULT
    settings: dict[str, Any] = {"design": plan.design, "vectorized": False, "rng": plan.seed, "store": plan.store}
    with _executor(args) as executor, open_campaign(plan.program, plan.inputs, executor=executor, **settings) as opened:
        is_complete = _make_runs(opened, plan, args)
    ledger = opened.ledger
    if args.output is not None:
        outputs.write_table(args.output, *columns_of(stored_runs(ledger)))
    return 0 if is_complete and len(ledger.failures()) < len(ledger.outcomes) else _NO_RESULT


def _make_runs(campaign: Campaign, plan: CampaignFile, args: argparse.Namespace) -> bool:
    ledger = campaign.ledger
    adaptive = plan.aim and AdaptiveDesign(campaign, plan.aim, plan.size, plan.replications)
    sites = plan.sites(ledger, adaptive.n_start if adaptive else plan.size)
    runs = adaptive.begin(sites) if adaptive else runs_at(sites, plan.replications)
    if args.retry_failed or args.new_seeds:
        campaign.retry(runs, new_seeds=args.new_seeds)
    later = (
        f", and then up to {adaptive.n_left * plan.replications:,} for {goal_label(adaptive.aim.goal)}"
        if adaptive
        else ""
    )
    console.note(f"{sum(map(ledger.is_pending, runs)):,} of {len(runs):,} runs are to be made{later}.")
    try:
        if adaptive:
            is_complete = adaptive.run(stop_early=args.stop_early, progress=args.progress, tell=console.note)
            runs = adaptive.runs
        else:
            is_complete = campaign.run(runs, stop_early=args.stop_early, progress=args.progress)
    except KeyboardInterrupt:
        console.note(f"{_tally(plan.store, ledger)} The same command resumes.")
        raise
    warn_about(ledger, plan.inputs, runs, has_stopped=not is_complete, advice=_ADVICE)
    console.note(_tally(plan.store, ledger))
    return is_complete


def _tally(store: str, ledger: Ledger) -> str:
    failed = len(ledger.failures())
    return f"{store} holds {len(ledger.outcomes):,} runs{f', of which {failed:,} failed' if failed else ''}."


def _check_output(path: str, plan: CampaignFile) -> None:
    """Before hours of runs, not after them."""
    if os.path.realpath(path) == os.path.realpath(plan.store) or is_store(path):
        raise DataError(f"The output {path} is a run store, which would be lost. Choose another name for the output.")
    outputs.check_csv_output(path, plan.sources)


@contextmanager
def _executor(args: argparse.Namespace) -> Iterator[Any]:
    if args.scheduler is not None:
        try:
            client = require("distributed", "dask").Client(args.scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise GlamkitError(f"No Dask scheduler answers at {args.scheduler}: {error}") from error
        with client:
            yield client
    elif args.workers in (None, 1):
        yield None
    else:
        with ThreadPoolExecutor(args.workers) as threads:  # they only wait for programs
            yield threads
