"""The manual's examples and the scripts in studies/ run offline, in an empty folder.

On a page, a block after <!-- file: NAME --> is saved under that name, and a shell block after
<!-- run --> is run. Then its Python blocks run as one script, but for those after <!-- not run -->.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import epifit

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))^```", re.MULTILINE)


def run(command, folder):
    environment = {k: v for k, v in os.environ.items() if k != "EPIFIT_DATA_DIR"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def runnable(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [b for b in blocks if b[0] != "not run" and (b[0] or b[1] == "python")]


@pytest.mark.parametrize("page", [p for p in PAGES if runnable(p)], ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path):
    script = []
    for mark, _, text in runnable(page):
        if mark.startswith("file: "):
            (tmp_path / mark.removeprefix("file: ")).write_text(text, "utf-8")
        elif mark == "run":
            run(["bash", "-ec", text], tmp_path)
        else:
            script.append(text)
    run([sys.executable, "-c", "\n".join(script)], tmp_path)


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("calibrate_region.py", "Converged"),
        ("quantify_uncertainty.py", "elpd_loo"),
        ("compare_vaccination.py", "No vaccination"),
    ],
)
def test_a_script_runs(script, printed, tmp_path):
    assert printed in run([sys.executable, ROOT / "studies" / script], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in epifit.__all__:
        assert re.search(rf"`{name}[`(]", page), name
        assert name.startswith("__") or getattr(epifit, name).__doc__, name
