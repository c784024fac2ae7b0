"""What a model remembers of its fit."""

import attrs


@attrs.frozen
class Report:
    """Analyses and studies read it as they read a `gk.Report`.

    Attributes:
        n_runs: The number of runs.
        output_range: Their least and greatest output.
        q_norm: The truncation that was chosen.
        converged: Whether the final fit reached an optimum.
    """

    n_runs: int
    output_range: tuple[float, float]
    q_norm: float
    converged: bool

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what weakens the fit."""
        if self.converged:
            return ()
        return (
            "The fit did not converge, so its laws and error bars may be wrong. Raise SPCE's max_iterations or its "
            "least_noise.",
        )
