"""An emulator's members, as users see them."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import attrs

from glamkit.core.expansions.network import SHAPES
from glamkit.core.fitting.density_network import DensityNetwork
from glamkit.core.fitting.ensemble import AnyMember, Ensemble
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.standardise import warp_of
from glamkit.core.laws.warped import Log, Warp
from glamkit.core.support.shown import Records, Shown
from glamkit.core.support.table import Table
from glamkit.core.support.view import View
from glamkit.families.curve import CurveFamily
from glamkit.families.gld import GLDFamily, LogGLDFamily
from glamkit.families.normal import NormalFamily
from glamkit.pickles import Portable
from glamkit.warps.logit import Logit
from glamkit.warps.sqrt import Sqrt


@attrs.frozen(kw_only=True)
class Member(Portable, Shown):
    """One of the models whose laws an emulator mixes.

    Attributes:
        weight: Its share of the mixture.
        description: What it is, in words.
        family: The family of its latent laws.
        warp: The map from y to the latent output, or None.
    """

    weight: float
    description: str
    family: Family = attrs.field(repr=False)
    warp: Warp | None = attrs.field(repr=False)

    def _shown_as(self) -> View:
        return View("Member", [table_of_members([self])])


class Members(Records[Member]):
    """What `Emulator.members` gives."""

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)  # so that a pickle names no private module

    def _shown_as(self) -> View:
        return View("Members", [table_of_members(self)])


def table_of_members(members: Iterable[Member]) -> Table:
    """A row for each."""
    records = [{"weight": member.weight, "description": member.description} for member in members]
    return Table.of_records(records, formats={"weight": ".1%"})


def members_of(ensemble: Ensemble, output: str) -> tuple[Member, ...]:
    """Those that predict, the heaviest first."""
    members = (
        Member(
            weight=weight,
            description=describe_member(member, output),
            family=member.family,
            warp=warp_of(member.family, member.warp),
        )
        for member, weight in ensemble.weighted
    )
    return Members(sorted(members, key=lambda member: -member.weight))


def describe_member(member: AnyMember, output: str) -> str:
    """Such as "a GLD of log(cost)"."""
    if isinstance(member, DensityNetwork):
        return f"a density network of {describe_warp(member.warp, output)}"
    law = _FAMILIES.get(type(member.family), type(member.family).__name__)
    text = f"{law} of {describe_warp(warp_of(member.family, member.warp), output)}"
    if member.network is None:
        return text
    counts = Counter(unit.shape for unit in member.network.units)
    found = [f"{counts[shape]} {shape}{'s' * (counts[shape] > 1)}" for shape in SHAPES if counts[shape]]
    return f"{text}, on a learned feature with {' and '.join(found)}"


def describe_warp(warp: Warp | None, output: str) -> str:
    """The latent output as a formula."""

    def less(origin: float) -> str:
        return f"{output} {'-' if origin > 0 else '+'} {abs(origin):.6g}" if origin else output

    match warp:
        case None:
            return output
        case Log(mirrored=True):
            return f"-log({warp.origin:.6g} - {output})"
        case Log():
            return f"log({less(warp.origin)})"
        case Sqrt():
            return f"the signed root of {less(warp.origin)}" if warp.origin else f"sqrt({output})"
        case Logit():
            return f"the log-odds of {output} between {warp.lower:.6g} and {warp.upper:.6g}"
    return f"{type(warp).__name__}({output})"


_FAMILIES = {GLDFamily: "a GLD", LogGLDFamily: "a GLD", NormalFamily: "a normal law", CurveFamily: "a free-form law"}
