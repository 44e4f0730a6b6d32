import pytest

from experiments.commands import self_test
from tests.experiments.harness import run


def test_every_case_is_a_valid_config():
    for config, options in self_test.CASES.values():
        assert run(config, *options, "--print-config") == 0


@pytest.mark.parametrize(("error", "status"), [(0, 0), (0.05, 1)])
def test_a_device_passes_unless_its_numbers_differ(accelerator, monkeypatch, error, status):
    compute = self_test.run_from_scratch

    def faulty(config, progress):
        result = compute(config, progress)
        result.tables["forecasts"]["mean"] += error * (config.resolved["device"] != "cpu")
        return result

    monkeypatch.setattr(self_test, "run_from_scratch", faulty)
    monkeypatch.setattr(self_test, "CASES", {"direction": self_test.CASES["direction"]})
    assert run("--self-test", f"--device={accelerator}") == status
