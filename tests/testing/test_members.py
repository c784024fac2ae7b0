"""The checks of a stack's member pass the built-in ones. test_faults.py has the faults that they find."""

import pytest
from scipy import stats
from support.own_members import Nearest, Staircase

import glamkit as gk
from glamkit.registry import BUILT_IN, REGISTRY

pytestmark = pytest.mark.slow

BUILT_INS = [entry.factory for entry in REGISTRY.entries("members").values() if entry.provider == BUILT_IN]


@pytest.mark.parametrize("member", [*BUILT_INS, Staircase])
def test_a_sound_member_passes(member):
    gk.testing.check_component(member)


def test_a_method_with_its_own_held_out_predictions_is_checked_as_a_member():
    class Cheat(Nearest):
        def stack_candidates(self, task, rng):
            yield task.candidate(self, rng, held_out=stats.norm(task.runs.y[task.scored], 1))

    with pytest.raises(gk.ComponentError, match="fails 'blind_to_its_run': a held-out median follows 100%"):
        gk.testing.check_component(Cheat(count=10, sd=10))
