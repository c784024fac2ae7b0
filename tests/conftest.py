"""Settings for the whole suite."""

import tempfile
from pathlib import Path

from hypothesis import HealthCheck, configuration, settings

# Seeded and quick, with no deadline because machines are shared, and nothing written into the checkout.
settings.register_profile(
    "glamkit",
    derandomize=True,
    database=None,
    max_examples=40,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("glamkit")
configuration.set_hypothesis_home_dir(Path(tempfile.gettempdir()) / "glamkit-hypothesis")
