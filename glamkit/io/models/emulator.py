"""What an emulator adds to the inputs and the output of a model file."""

from glamkit.core.inputs.joint import Inputs
from glamkit.emulator import Emulator, glam_of
from glamkit.io.models.glam import read_glam, write_glam
from glamkit.io.models.inputs import read_ranges, write_ranges
from glamkit.io.models.nodes import Reader, Writer
from glamkit.report import Report


def write_emulator(root: Writer, emulator: Emulator) -> None:
    """Its recipe, ranges, Glam and report."""
    root.set_json(recipe=emulator.recipe)
    write_ranges(root, emulator.ranges)
    write_glam(root, glam_of(emulator))
    _write_report(root.group("report"), emulator.report)


def read_emulator(root: Reader, inputs: Inputs, output: str) -> Emulator:
    """The emulator in a file."""
    glam = read_glam(root, len(inputs))
    report = _read_report(root.group("report"))
    if glam.coefficients.covariance is not None and not report.n_runs:
        raise root.fault("covariance", "is given, but the report counts no runs")
    return Emulator(
        inputs=inputs,
        output=output,
        report=report,
        ranges=read_ranges(root),
        glam=glam,
        recipe=root.json("recipe", dict, of=str),
    )


def _write_report(group: Writer, report: Report) -> None:
    group.set(
        converged=bool(report.converged),
        n_runs=report.n_runs,
        log_likelihood=report.log_likelihood,
        degrees_of_freedom=report.degrees_of_freedom,
    )
    group.set_json(optimizers=report.optimizers, notes=report.notes)


def _read_report(group: Reader) -> Report:
    return Report(
        converged=group.flag("converged"),
        optimizers=tuple(group.json("optimizers", list, of=str)),
        n_runs=group.count("n_runs"),
        log_likelihood=group.number("log_likelihood"),
        degrees_of_freedom=group.number("degrees_of_freedom"),
        notes=tuple(group.json("notes", list, of=str)),
    )
