"""The stated limits on size. Past them a call is refused before it allocates."""

from glamkit.core.support.errors import DataError

MIN_RUNS = 10
MIN_GROUPS = 3  # the spread between fewer cannot be told
MAX_RUNS = 1_000_000
MAX_INPUTS = 500
MAX_OUTPUTS = 50  # the work grows with the number of pairs
MAX_VALUES = 20_000_000  # runs × inputs
MAX_TIMES = 5_000  # of a curve
MAX_SERIES = 12  # outputs that are curves, in one fit; their components share the outputs of one copula
MAX_DEGREE = 100
MAX_LEVELS = 100  # of a category; each takes the place of a degree
MAX_TERMS = 5_000  # in one basis, and coefficients in one model
MAX_CELLS = 400_000_000  # runs × terms

# Of a member. Each is far more than is usual. They bound the memory of a prediction and the time of a bootstrap.
MAX_NETWORKS, MAX_HIDDEN_UNITS, MAX_PARTS, MAX_STEPS = 20, 256, 16, 100_000
MAX_FEATURE_UNITS = 100


def check_limit(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse a count that is past its limit."""
    if count > limit:
        raise DataError(f"{count:,} {what} are past the limit of {limit:,}. {advice}")


def check_table_size(n_runs: int, n_inputs: int) -> None:
    """Refuse a table of runs that is too large to fit."""
    check_limit(n_inputs, MAX_INPUTS, "inputs", "Is X transposed? It takes one run a row.")
    check_limit(n_runs, MAX_RUNS, "runs", "Fit a random subset of them.")
    check_limit(n_runs * n_inputs, MAX_VALUES, "values (runs × inputs)", "Fit a random subset of the runs.")


def check_basis_size(n_runs: int, n_terms: int) -> None:
    """Refuse a basis whose matrices would be too large."""
    check_limit(n_terms, MAX_TERMS, "terms", "Lower the degree or the q-norm.")
    check_limit(n_runs * n_terms, MAX_CELLS, "values (runs × terms)", "Use fewer terms or fewer runs.")


def affordable_terms(n_runs: int) -> int:
    """How many terms a search may hold at once: its factorisation needs a few copies of the matrix."""
    return min(MAX_TERMS // 5, MAX_CELLS // (8 * n_runs))
