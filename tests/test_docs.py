import re
import shlex
from pathlib import Path

import pytest

from experiments.config import shipped
from experiments.config.loading import build_config
from experiments.config.yaml_file import parse_yaml
from tests.experiments.harness import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem != "extending"],
    ids=lambda page: page.stem,
)
def test_the_python_examples_run_and_print_no_nan(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in blocks(page, "python"):
        exec(example, {})
        printed = capsys.readouterr().out
        assert printed and "nan" not in printed


def test_the_extensions_run_from_the_users_own_folder_and_only_the_leak_fails_the_audit(
    tmp_path, monkeypatch
):
    page = ROOT / "docs/extending.md"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiments.report.page._image", lambda chart: "")
    names = re.findall(r"Save this as `(\w+)\.py`", page.read_text())
    *modules, checks, leaking = blocks(page, "python")
    for name, source, config in zip(names, [*modules, leaking], blocks(page, "yaml"), strict=True):
        Path(f"{name}.py").write_text(source)
        Path(f"{name}.yaml").write_text(config)
    assert [run(f"{name}.yaml", *flag) for name in names for flag in ([], ["--audit"])] == [
        0
    ] * 5 + [1]
    assert ">mine<" in Path("runs/ideas/report.html").read_text()
    exec(checks, {})


def test_the_commands_name_real_configs_flags_and_keys():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = {
        tuple(shlex.split(line.partition(">")[0], comments=True)[3:])
        for line in lines
        if line.startswith("python -m experiments.run")
        and not re.search("CONFIG|NAME|--list", line)
    }
    assert len(commands) > 10
    for command in sorted(commands):
        keys = [each for each in command if not each.startswith(("--audit", "--show", "--cutoff"))]
        assert run(*keys, "--print-config") == 0, command


@pytest.mark.parametrize("name", ["cluster", "configuration", "multioutput", "toolbox"])
def test_the_yaml_examples_are_valid_configs(name, tmp_path):
    base = {"study": "direction" if name == "toolbox" else "ensemble"}
    for example in blocks(ROOT / f"docs/{name}.md", "yaml"):
        content = base | parse_yaml(example, name)
        assert set(content) <= set(build_config(content, [], tmp_path, name).resolved)


def test_the_page_of_papers_names_only_what_exists():
    sources = "".join(
        path.read_text()
        for top in ("gpfin_torch", "experiments")
        for path in (ROOT / top).rglob("*.py")
    )
    text = (ROOT / "docs/papers.md").read_text()
    assert [name for name in re.findall(r"`(\w+)`", text) if name not in sources] == []
    assert set(re.findall(r"`(papers/\w+)`", text)) <= set(shipped.configs())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_configs_exist(page):
    text = page.read_text()
    links = [page.parent / target for target in re.findall(r"\]\(([\w./-]+)[)#]", text)]
    configs = [ROOT / target for target in re.findall(r"configs/[\w/]+\.yaml", text)]
    assert [path for path in links + configs if not path.exists()] == []
