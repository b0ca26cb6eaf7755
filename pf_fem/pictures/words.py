"""The values of a case in a few words, for the cell of a table."""

from datetime import datetime
from typing import Any

from pf_fem.pictures.recall import SCRIPT
from pf_fem.support.units import DAY, YEAR, format_duration

MOST_ITEMS = 8
DURATIONS = {
    *("end", "step", "max_step", "every", "checkpoint_every"),
    *("period", "repeat", "max_gap", "since", "until"),
}
"""Keys whose numbers are seconds."""
_IDLE = [("freezing_point", 0.0), ("residual", 0.0), ("lagged", False), ("memory", 0)]
"""Defaults that say nothing."""


def inline(value: Any, key: str = "", digits: int = 4) -> str:
    """A plain `value` of a case, found under `key`, with so many significant `digits`."""
    if isinstance(value, dict):
        rest = {name: item for name, item in value.items() if (name, item) not in _IDLE}
        if key == "rate":
            return ", ".join(f"{name} {inline(item, key, digits)}" for name, item in rest.items())
        kind = str(rest.pop("type", "")).replace("van_g", "van G")
        text = ", ".join(f"{name} = {inline(item, name, digits)}" for name, item in rest.items())
        return f"{kind} ({text})" if kind and text else kind or text
    if isinstance(value, list):
        items = [inline(item, "", digits) for item in value[:MOST_ITEMS]]
        more = [f"… {len(value)} in all"] * (len(value) > MOST_ITEMS)
        return f"[{', '.join(items + more)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, int | float):
        text = str(value)
        return f"the script's {text[len(SCRIPT) : -1]}" if text.startswith(SCRIPT) else text
    if key in DURATIONS:
        return format_duration(value) if digits <= 4 else f"{value:.{digits}g} s"
    factor, unit = {"rate": (DAY, " / d"), "trend": (YEAR, " / yr")}.get(key, (1, ""))
    return f"{float(f'{value * factor:.{digits}g}'):.{max(digits, 6)}g}{unit}".replace("-", "−")
