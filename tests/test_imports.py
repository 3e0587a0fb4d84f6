import subprocess
import sys

import pytest

import ax_mice

REGISTERED = """
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY as registry
assert {"EmulationNode", "SimulatorRunner"} <= registry.keys()
"""


@pytest.mark.manual
@pytest.mark.parametrize(
    "start",
    [
        "import sys, ax_mice; assert not {'torch', 'ax'} & sys.modules.keys()",
        "import ax, ax_mice",
        "import ax_mice.strategy.node",
        "import ax_mice.runners.runner",
    ],
)
def test_storage_knows_the_package_in_any_order_of_imports(start):
    done = subprocess.run(
        [sys.executable, "-c", start + REGISTERED], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_every_public_name_exists_and_is_documented():
    for module in (ax_mice, ax_mice.acquisition, ax_mice.analysis):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
