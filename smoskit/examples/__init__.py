"""Holds the packaged cases. The first line of each is its title."""

from importlib.resources import files
from pathlib import Path

from smoskit.errors import InputError, suggest
from smoskit.io.write.atomic import replacing


def texts() -> dict[str, str]:
    cases = sorted(
        (file for file in files(__name__).iterdir() if file.name.endswith(".toml")),
        key=lambda file: file.name,
    )
    return {case.name.removesuffix(".toml"): case.read_text(encoding="utf-8") for case in cases}


def titles() -> dict[str, str]:
    return {name: text.splitlines()[0].removeprefix("# ") for name, text in texts().items()}


def write(name: str, folder: Path, overwrite: bool = False) -> Path:
    """Writes NAME.toml, and any model that it needs."""
    cases, name = texts(), name.lower()
    if name not in cases:
        raise InputError(f"there is no example '{name}'. {suggest(name, cases)}")
    path, model = folder / f"{name}.toml", folder / "demo_model.npz"
    for target in [path, model] if name == "demo" else [path]:
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Use --overwrite to replace it, or --out for another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_text(cases[name], encoding="utf-8")
    if name == "demo":
        from smoskit.examples.demo import write_model

        write_model(model)
    return path
