"""What commands write does not depend on the console or on the day."""

import os
from pathlib import Path

import pytest

from tests.support.running import need, run_process, unit


@pytest.mark.parametrize(
    "command",
    ["python", "latex", "export", "draw --format dot", "eval --format csv"],
)
def test_redirected_output_is_the_file_on_any_console(run, tmp_path, command):
    model, target = tmp_path / "m.toml", tmp_path / "written"
    model.write_text('title = "Café λ → μ"\n' + unit(), encoding="utf-8")
    assert run(*command.split(), str(model), "-o", str(target))[0] == 0
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = run_process(*command.split(), model, env=environment, encoding="utf-8")
    assert done.stdout == target.read_text(encoding="utf-8")


def test_a_pdf_has_no_date(run, tmp_path, monkeypatch):
    need("pdflatex")
    monkeypatch.delenv("SOURCE_DATE_EPOCH", raising=False)
    assert run("latex", "warranty_1", "-m", "mtsf", "-o", str(tmp_path / "a.pdf"))[0] == 0
    assert b"CreationDate" not in Path(tmp_path / "a.pdf").read_bytes()


def test_the_limit_on_terms_holds_for_functions_of_time(run):
    status, _, err = run("show", "repairman_1", "--time", "--max-terms", "3")
    assert (status, "limit of 3 terms" in err) == (2, True)
