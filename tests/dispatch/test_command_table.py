from typing import get_args

import pytest

from stochpop.dispatch.commands import COMMANDS, Implementation
from stochpop.experiment.schema import ExperimentSpec, Task


def test_the_file_format_knows_every_command_and_its_section():
    assert tuple(COMMANDS) == get_args(Task)
    assert {command.section for command in COMMANDS.values()} <= ExperimentSpec.model_fields.keys()


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_every_part(name):
    parts = {*Implementation.__annotations__, *(part for part in vars(Implementation) if part[0] != "_")}
    assert len(parts) == 8
    assert parts <= vars(COMMANDS[name].implementation).keys()
