"""The bar chart of Sobol' indices."""

from typing import Any

import numpy as np

from glamkit.analysis.sensitivity import SobolIndices
from glamkit.core.support.arrays import as_count
from glamkit.plot.axes import axes_or_new, label, legend, name_ticks, require_kind


def sobol(indices: SobolIndices, *, top: int = 30, ax: Any = None) -> Any:
    """First-order and total indices of the `top` inputs that matter most, with ± 2 standard errors."""
    require_kind(indices, SobolIndices, "sobol", "analysis.sobol")
    order = np.argsort(-indices.total, kind="stable")[: as_count(top, "top")]
    ax, rows = axes_or_new(ax, max(2.6, 1.2 + 0.22 * len(order))), np.arange(len(order))
    bars = {"first order": (indices.first, indices.first_error), "total": (indices.total, indices.total_error)}
    for offset, (name, (values, errors)) in zip((-0.2, 0.2), bars.items(), strict=True):
        ax.barh(rows + offset, values[order], 0.4, xerr=2 * errors[order], error_kw={"linewidth": 1}, label=name)
    name_ticks(ax, "y", rows, [indices.names[j] for j in order], fontsize="small" if len(order) > 15 else None)
    ax.set(xlim=(0, None), ylim=(len(order) - 0.4, -0.6))
    legend(ax, loc="lower right")
    shown = "" if len(order) == len(indices.names) else f" ({len(order)} of {len(indices.names)} inputs)"
    return label(ax, "Sobol' index", "", indices.quantity + shown)
