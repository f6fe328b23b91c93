"""Where the bundled models and templates are: inside a wheel, or beside a checkout's package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

MODELS = _ROOT / "models"
TEMPLATES = _ROOT / "templates"
RUNTIME = _PACKAGE / "runtime"
LAW_FAMILIES = _PACKAGE / "laws" / "families"


def bundled_models() -> list[str]:
    """The names of the models that come with derive."""
    return sorted(p.stem for p in MODELS.glob("*.toml") if not p.stem.endswith(".claims"))
