"""A program written against a release keeps working, and the manual describes that interface."""

import re
import shlex
from pathlib import Path

import click
import pytest

from qpu_probe.cli.main import main
from tests.promises.interface import interface

ROOT = Path(__file__).parents[2]
RELEASED = set((ROOT / "fixtures" / "interface.txt").read_text().splitlines())


def test_no_released_name_argument_default_or_flag_is_gone():
    assert RELEASED - set(interface()) == set()


def test_additions_to_the_interface_are_deliberate():
    assert set(interface()) - RELEASED == set(), "add these lines to fixtures/interface.txt"


def commands_in_the_manual():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        text = re.sub(r"\$\(printf -- '(\S+) %s.*\)", r"\1 FILE", page.read_text())
        yield from re.findall(r"^(?:\$ )?qpu-probe (.*)", text.replace("\\\n", " "), re.MULTILINE)


@pytest.mark.parametrize("line", sorted(set(commands_in_the_manual())))
def test_every_command_in_the_manual_parses(line):
    name, *words = shlex.split(line, comments=True)
    context = main.get_command(click.Context(main), name).make_context(name, words)
    assert context.args == []
