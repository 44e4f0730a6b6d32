import errno
import importlib
import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from experiments.runs.fingerprint import fingerprint, source_digest
from tests.experiments.harness import computed, run, spawn, stored

OUT = Path("runs/toy")


def total(folder=OUT):
    return stored(folder, "metrics.json")["total"]


def hung_at_the_fourth_task(toy, *options):
    Path("hang-4").touch()
    process = spawn(toy, *options)
    while not Path("hanging").exists():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.05)
    return process


def test_a_second_run_is_kept_out_and_a_killed_one_resumes(toy, capsys):
    process = hung_at_the_fourth_task(toy)
    assert run(toy) == 2 and "in use by another run" in capsys.readouterr().err
    assert run(toy, "--status") == 0 and "powers: 3 of 6 tasks" in capsys.readouterr().out
    process.kill()
    process.communicate()
    assert [path.name for path in OUT.iterdir()] == ["work"]
    Path("hang-4").unlink()
    assert run(toy) == 0 and total() == 91 and computed(OUT) == {"powers": 3, "shifts": 6}


def test_ctrl_c_says_how_to_go_on(toy):
    process = hung_at_the_fourth_task(toy, "--out=my folder")
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 130 and "Traceback" not in output
    assert f"python -m experiments.run {toy} '--out=my folder'" in output


def test_a_stop_at_any_write_or_rename_is_survived(toy, monkeypatch, capsys):
    """A full disk at each step in turn, over an earlier result that must not mix with the new."""
    assert run(toy, "--out=old", "--power=1") == 0
    for step in range(1000):
        folder = Path(shutil.copytree("old", f"try-{step}"))
        calls = iter(range(step, -1, -1))

        def failing(original, calls=calls):
            def call(*arguments):
                if not next(calls, 0):
                    raise OSError(errno.ENOSPC, "No space left on device")
                return original(*arguments)

            return call

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", failing(os.fsync))
            patch.setattr(Path, "replace", failing(Path.replace))
            status = run(toy, f"--out={folder}", "--overwrite")
        if status == 0:
            break
        assert status == 1 and "Free some space" in capsys.readouterr().err
        if (folder / "run.json").exists():
            assert total(folder) == stored(folder, "forecasts.parquet")["value"].sum() == 21
        assert run(toy, f"--out={folder}", "--overwrite") == 0 and total(folder) == 91
    assert 30 < step < 999


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:-9] + b"?" + data[-8:],
    ],
)
def test_a_damaged_part_is_computed_again(toy, damage):
    run(toy)
    part = next((OUT / "work/parts").iterdir())
    part.write_bytes(damage(part.read_bytes()))
    (OUT / "metrics.json").write_text("{")
    assert run(toy) == 0 and total() == 91 and sum(computed(OUT).values()) == 1


def test_another_run_is_not_overwritten_unasked(toy, capsys):
    run(toy)
    assert run(toy, f"--out={OUT}", "--offset=1") == 2 and total() == 91
    assert "its offset is 0.0, not 1.0" in capsys.readouterr().err
    assert run(toy, f"--out={OUT}", "--offset=1", "--overwrite") == 0
    assert total() == 97 and computed(OUT) == {"powers": 6, "shifts": 6}


def test_overwrite_sees_a_file_that_a_class_reads_on_the_side_even_after_a_stop(toy):
    assert run(toy) == 0
    Path("fail-4").touch()
    with pytest.raises(ArithmeticError):
        run(toy, "--overwrite")
    Path("fail-4").unlink()
    assert run(toy) == 0 and computed(OUT) == {"powers": 3, "shifts": 6}


def test_overwriting_a_sweep_computes_each_shared_task_once_more(toy):
    for flags in ([], ["--overwrite"]):
        assert run(toy, "--out=grid", "--sweep.offset=[0, 0.5]", *flags) == 0
        runs = stored("grid", "comparison.parquet")["run"]
        assert [computed(Path("grid/runs", name))["powers"] for name in runs] == [6, 0]


def test_changed_data_needs_update_which_computes_only_the_change(toy, capsys):
    run(toy)
    Path("numbers.txt").write_text("1 2 3 4 5 6 7")
    assert run(toy) == 2 and "Add --update" in capsys.readouterr().err
    assert (
        run(toy, "--update") == 0 and total() == 140 and computed(OUT) == {"powers": 1, "shifts": 1}
    )


def test_editing_a_users_class_makes_its_parts_stale(toy):
    run(toy)
    source = Path("toy_study.py")
    source.write_text(source.read_text().replace("number**self.power", "-(number**self.power)"))
    process = spawn(toy, "--update")
    assert process.communicate() and process.returncode == 0 and total() == -91


def test_the_digest_follows_a_users_imports_and_files(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine/models").mkdir(parents=True)
    (tmp_path / "mine/models/m.py").write_text(
        "def rate():\n    from ..constants import RATE\n    return RATE\n"
    )
    constants, digests = tmp_path / "mine/constants.py", set()
    for value in (1, 2):
        constants.write_text(f"RATE = {value}")
        source_digest.cache_clear()
        digests |= {
            fingerprint(importlib.import_module("mine.models.m").rate),
            fingerprint(constants),
        }
    assert len(digests) == 4


def test_a_folder_of_other_files_is_left_alone(toy, capsys):
    assert run(toy, "--out=.") == 2 and "not a run's" in capsys.readouterr().err
    assert not Path("work").exists()


def test_the_stored_config_repeats_the_run_from_elsewhere(toy, tmp_path_factory, monkeypatch):
    run(toy, "--power=3", "--out=first")
    config = Path("first/config.yaml").absolute()
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    process = spawn(config, "--out=second")
    assert process.communicate() and process.returncode == 0 and total("second") == 441


def test_the_report_is_rebuilt_without_data_or_parts(toy):
    run(toy)
    page = (OUT / "report.html").read_text()
    shutil.rmtree(OUT / "work")
    for path in (OUT / "report.html", Path("numbers.txt")):
        path.unlink()
    assert run(OUT, "--report") == 0 and (OUT / "report.html").read_text() == page


def test_a_sweep_compares_its_runs_and_shares_their_parts(toy):
    assert run(toy, "--out=grid", "--sweep.power=[1, 2]", "--sweep.offset=[0, 0.5]") == 0
    table = stored("grid", "comparison.parquet")
    assert list(table["total"]) == [21, 24, 91, 94] and list(table["offset"]) == ["0", "0.5"] * 2
    assert [computed(Path("grid/runs", name))["powers"] for name in table["run"]] == [6, 0, 6, 0]
    Path("grid/report.html").unlink()
    assert run("grid", "--report") == 0 and "94.0" in Path("grid/report.html").read_text()


def test_a_bad_value_in_a_sweep_fails_before_any_work(toy, capsys):
    assert run(toy, "--out=grid", "--sweep.power=[1, high]") == 2
    assert "power" in capsys.readouterr().err and not Path("grid").exists()
