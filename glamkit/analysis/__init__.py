"""Questions to ask of an emulator: can it be trusted, which inputs matter, and how likely is a failure?"""

from glamkit.analysis.checking import Check, check
from glamkit.analysis.folds import cross_validate

__all__ = ["Check", "check", "cross_validate"]
