import os

# Tests run two at a time on small matrices, where more threads only get in each other's way.
for _name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

# Tests read what the command prints, which must not depend on the terminal that runs them.
os.environ["COLUMNS"] = "200"
for _name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
    os.environ.pop(_name, None)

import pytest  # noqa: E402
import torch  # noqa: E402
from hypothesis import settings  # noqa: E402

try:
    from gpfin_torch.testing import SimulatedAccelerator
except ImportError:
    SimulatedAccelerator = None

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Autograd counts the devices once, at its first use, so the backend must exist by then.
if SimulatedAccelerator and not torch.cuda.is_available():
    SimulatedAccelerator()


@pytest.fixture
def accelerator():
    """The name of a real GPU where there is one, and otherwise of the simulated one."""
    if torch.cuda.is_available():
        yield "cuda:0"
    elif SimulatedAccelerator is None:
        pytest.skip("this torch cannot simulate an accelerator")
    else:
        with SimulatedAccelerator() as simulated:
            yield simulated.device


@pytest.fixture
def simulated():
    """Makes simulated accelerators. They cannot share a process with CUDA's autograd threads."""
    if torch.cuda.is_available() or SimulatedAccelerator is None:
        pytest.skip("a real GPU is present, or this torch cannot simulate one")
    return SimulatedAccelerator
