"""Running Pandoc, which turns LaTeX mathematics into Word's own equations."""

from __future__ import annotations

import subprocess

from derive.emit.word.layout import laid_out
from derive.emit.word.writer import WordWriter
from derive.errors import DeriveError, TooLargeError

_SECONDS = 300


def word_file(title: str, body: str) -> bytes:
    """A .docx file, from a body that a `WordWriter` has written."""
    head = f"<head><title>{WordWriter.escape(title)}</title></head>"
    page = f'<html lang="en">{head}<body>{WordWriter.finish(body)}</body></html>'
    return laid_out(_converted(page))


def _converted(page: str) -> bytes:
    """Pandoc would leave a formula that it cannot read as LaTeX source, so its warnings are errors."""
    try:
        import pypandoc

        command = [pypandoc.get_pandoc_path(), "--from=html", "--to=docx", "--output=-"]
        command += ["--sandbox", "--fail-if-warnings", "--shift-heading-level-by=-1"]
        done = subprocess.run(command, input=page.encode(), capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise TooLargeError(f"the Word file was not written within {_SECONDS} seconds") from None
    except (ImportError, OSError):
        raise DeriveError(
            "a Word file needs Pandoc, which was not found",
            hint="Run pip install pypandoc-binary, or install Pandoc itself.",
        ) from None
    if done.returncode:
        raise DeriveError(
            f"Pandoc could not write the Word file: {done.stderr.decode(errors='replace')[:400]}",
            hint="If that names the latex of a parameter, spell it more simply.",
        )
    return done.stdout
