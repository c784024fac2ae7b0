"""`glamkit suggest`."""

import argparse
import secrets
import tomllib
from contextlib import suppress
from typing import Any

from glamkit.cli import console, options, outputs, questions
from glamkit.cli.minimize import add_conditions
from glamkit.core.support.arrays import as_generator
from glamkit.core.support.errors import DataError, NoSettingError
from glamkit.goals.asking import adapter_for, answered, goal_named, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add = parser.add_argument
    questions.add_model_arguments(parser)
    add("-n", "--size", type=options.whole_number(1), required=True, metavar="N", help="the number of points")
    add(
        "--goal",
        nargs="+",
        default=["accuracy"],
        metavar=("NAME", "KEY=VALUE"),
        help="a goal and its settings, such as 'failure above=30 output=cost' or 'minimum of=quantile,0.9 over=s,gap' "
        "(default: accuracy)",
    )
    add_conditions(parser)
    add("--event", metavar="TEXT", help="for the goal failure, as in 'stress > 1 or sag > 2'")
    add("--seed", type=options.whole_number(0), metavar="N", help="(default: a new one, which is printed)")
    outputs.add_csv_argument(parser)


def run(args: argparse.Namespace) -> None:
    """Write the points, and say what the model's answer is so far."""
    outputs.check_csv_output(args.output, [args.model])
    name, *settings = args.goal
    model = questions.saved_model(args)
    conditions = {"at": questions.held_values(model.inputs, args.at), "subject_to": args.limit, "where": args.where}
    conditions |= {"objective": args.objective, "event": args.event}
    given = dict(map(_setting, settings))
    for key in given.keys() & {key for key, value in conditions.items() if value}:
        raise DataError(f"The goal's {key} is given twice: as a setting, and by a flag.")
    goal = goal_named(name, {key: value for key, value in conditions.items() if value} | given)
    adapter = adapter_for(goal, model, "glamkit suggest")
    seed = secrets.randbits(32) if args.seed is None else args.seed
    points = suggest(adapter.model, args.size, goal, rng=seed)
    try:
        answer = answered(goal, adapter, as_generator(seed))
        lines = [f"So far: {answer}", *answer.notes]
    except NoSettingError as error:
        lines = [f"So far: {error}"]
    for line in lines:
        console.note(line)
    if any(getattr(marginal, "is_sample", False) for marginal in adapter.inputs.marginals):
        console.note(
            "This model took its inputs' distribution from the runs, and the new points will distort that. "
            "Declare the distribution with --input when you fit again."
        )
    outputs.write_table(args.output, adapter.inputs.names, points)
    if args.seed is None:
        console.note(f"To get these points again, give --seed {seed}.")


def _setting(text: str) -> tuple[str, Any]:
    """A key and its value, which is a list if it has commas."""
    key, is_assigned, given = text.partition("=")
    if not (key and is_assigned and given.strip()):
        raise DataError(f"A goal's setting is written KEY=VALUE, such as above=30, but got {text!r}.")
    values = [_value(part.strip()) for part in ([given] if given.lstrip()[0] in "{[" else given.split(","))]
    return key, values[0] if len(values) == 1 else values


def _value(text: str) -> Any:
    """A number if it reads as one, and else text, with or without quotes."""
    with suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)  # such as .5
    return text
