"""The library's advice names arguments in Python. This gives it in flags."""

from typing import Any

import attrs

from glamkit.core.support.diagnostic import Diagnostic, changed, gist

_UNCERTAIN = "For intervals and probabilities, give predict --uncertainty."
_IN_FLAGS = {
    "shared-noise": "If runs share their noise, as the rows of a time series or runs with one seed do, give --groups.",
    "identical-rows": "Keep one row of each run, or give --groups a column that names the run.",
    "single-member": "To change only one part of the default, add --method stack.",
    "few-runs": _UNCERTAIN,
    "grouped-runs": _UNCERTAIN,
    "few-groups": f"So few give only a rough idea of the spread between them. {_UNCERTAIN}",
    "point-mass": "If that is a bound, fit with --lower or --upper. If runs were stopped there, give --censored. "
    "If the output is rounded or coded there, emulate the underlying quantity.",
    "placeholder": "The emulator takes that for a real output. If it stands for a failed run, give that value to "
    "--crashed. If it is real, declare it as a bound with --lower or --upper.",
    "possible-output": "Name the inputs with --columns, and each output that you want with --target.",
    "impossible-run": "The predicted support is too short. If a bound or a step is wrong, fit with --lower, --upper "
    "or --step.",
    "two-modes": "Try the default fit, which can take any shape, or the glamkit-mixture plugin's --family gld-mixture.",
    "wrong-scale": "Try the default fit, which chooses a scale itself, or --warp log.",
    "sample-marginals": "Declare another with --input.",
    "dependent-inputs": "An analysis takes them as independent, unless you give it their table with --conditions, "
    "or their --correlation. If one of them is an output, give it to --target, or leave it out with --columns.",
    "unexplained-observations": "Check the units, the known inputs and the prior's range. To infer the size of the "
    "errors, give --noise [OUTPUT=]normal:sd=LOW..HIGH. If only a share is reported, give "
    "--noise [OUTPUT=]counts:share=0.1..1.",
    "correlated-residuals": "To allow for either, give --noise [OUTPUT=]normal:sd=SD,correlation_time=LOW..HIGH.",
    "model-error": "'glamkit check' looks for that.",
    "sampling-error": "Raise --size.",
    "missed-dependence": "To ask about a number that rests on several outputs, compute it for each run and fit it.",
    "unlike-curves": "Ask about such a number with --reading, which fits it to the runs themselves.",
}
_HOLDERS = ("notes", "findings", "report", "models")  # the fields of a result or a model that lead to its notes


def in_flags(shown: Any) -> Any:
    """A note, or a result or a model with all its notes, for printing."""
    if isinstance(shown, Diagnostic):
        is_reworded = shown.code in _IN_FLAGS and shown != gist(shown)
        return changed(shown, advice=_IN_FLAGS[shown.code]) if is_reworded else shown
    if isinstance(shown, tuple):
        return tuple(map(in_flags, shown))
    if isinstance(shown, dict):
        return {name: in_flags(own) for name, own in shown.items()}
    if not attrs.has(type(shown)):
        return shown
    fields = [field for field in attrs.fields(type(shown)) if field.init and field.alias in _HOLDERS]
    return attrs.evolve(shown, **{field.alias: in_flags(getattr(shown, field.name)) for field in fields})
