"""The manual's samples, commands and links, and the example configs."""

import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer

from edged.cli.app import app
from edged.cli.check_overview import overview_of
from edged.cli.json_schemas import schema_of
from edged.config.load import load_config, load_mqtt
from edged.daemon.control.commands import parse_command

ROOT = Path(__file__).parents[2]
PAGES = {page: page.read_text() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
COMMANDS = typer.main.get_command(app)


def samples(language):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page, content in PAGES.items()
        for number, text in enumerate(re.findall(rf"^```{language}\n(.*?)^```", content, re.S | re.M))
    ]


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.stem)
def test_an_example_config_is_valid(path):
    assert overview_of(load_config(path))["modes"] or load_config(path).patterns
    jsonschema.validate(tomllib.loads(path.read_text()), schema_of("config"))


@pytest.mark.parametrize("text", samples("toml"))
def test_a_config_sample_is_valid(tmp_path, text):
    tables = tomllib.loads(text)
    (tmp_path / "sample.toml").write_text(text)
    for name, sample in zip(("station.csv", "registers.csv", "plant.csv"), samples("csv"), strict=True):
        (tmp_path / name).write_text(sample.values[0])
    if "sources" in tables:
        assert overview_of(load_config(tmp_path / "sample.toml"))["sensors"]
    else:
        assert tables.keys() == {"mqtt"}
        assert load_mqtt(tmp_path / "sample.toml").host


@pytest.mark.parametrize("text", samples("json"))
def test_a_command_sample_is_valid(text):
    assert parse_command(text.encode()).id


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_and_their_options_exist(page):
    shell = "".join(re.findall(r"^```sh\n(.*?)^```", PAGES[page], re.S | re.M)).replace("\\\n", " ")
    lines = re.findall(r"`edged ([^`]+)`", PAGES[page]) + re.findall(
        r"^(?:sudo )?edged ([^#|\n]+)", shell, re.M
    )
    for name, *words in map(shlex.split, lines):
        command = COMMANDS if name.startswith("-") else COMMANDS.commands[name]
        options = {"--help", *(option for parameter in command.params for option in parameter.opts)}
        assert {word.split("=")[0] for word in (name, *words) if word.startswith("--")} <= options
    for module in re.findall(r"python -m ((?:benchmarks|tests)[\w.]+)", PAGES[page]):
        assert (ROOT / f"{module.replace('.', '/')}.py").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
