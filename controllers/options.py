"""Options that name signals."""

from collections.abc import Collection, Mapping

from controllers.errors import SettingsError


def check_names(option: str, names: Collection[str], known: Collection[str], kind: str) -> None:
    for name in names:
        if name not in known:
            choice = f"Choose from: {', '.join(known)}." if known else "The study has none."
            raise SettingsError(f'{option}: "{name}" is not {kind}. {choice}')


def by_output(
    option: str, value: float | Mapping[str, float] | None, outputs: Collection[str]
) -> dict[str, float]:
    """An option that is one number for all controlled outputs, or a table for some of them."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        check_names(option, value, outputs, "a controlled output")
        return dict(value)
    return dict.fromkeys(outputs, value)
