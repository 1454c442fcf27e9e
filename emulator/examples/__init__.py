"""The drills that come with the package."""

from pathlib import Path

from emulator.core.errors import InputError

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    name, names = name.removesuffix(".yaml"), example_names()
    if name not in names:
        raise InputError(f"no bundled drill is named {name!r}; there are {', '.join(names)}")
    return _FOLDER / f"{name}.yaml"
