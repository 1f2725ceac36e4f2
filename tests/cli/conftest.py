import shlex

import pytest

from jaxscore._cli.main import main


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        try:
            found = main(shlex.split(command))
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
