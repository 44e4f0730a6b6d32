import pytest

from tests.experiments.harness import ROOT, assert_same_results, run

STUDIES = {
    "direction": (["--days=10", "--window=30", "--refit_every=10"], ["forecasts"]),
    "primer": (["--hmc_draws=0", "--priors={a: Brownian}"], ["priors", "learned"]),
    "multioutput": (
        ["--repetitions=1", "--recovery_repetitions=1", "--model.restarts=1"],
        ["forecasts", "estimates"],
    ),
}


@pytest.mark.usefixtures("toy", "no_figures")
@pytest.mark.parametrize("name", STUDIES)
def test_the_accelerator_gives_the_cpus_results(accelerator, name):
    options, tables = STUDIES[name]
    for out, device in (("device", accelerator), ("cpu", "cpu")):
        config = ROOT / f"configs/{name}.yaml"
        assert run(config, *options, f"--device={device}", f"--out={out}") == 0
    assert_same_results("device", "cpu", tables)
