import sys
import warnings
from types import SimpleNamespace

import pytest

from epifit.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process, which saves its imports. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["epifit", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            app.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return command


@pytest.fixture
def without_reports(monkeypatch):
    """For tests that never read the report, which takes longer than a small fit."""
    from epifit.batch import fit_folder
    from epifit.report.page import Page

    monkeypatch.setattr(fit_folder, "fit_page", lambda fit: Page(fit.study.title))
