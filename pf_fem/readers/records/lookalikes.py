"""Columns whose names betray that they hold something other than the weather asked for."""

import re
from typing import NamedTuple

from pf_fem.readers.records.quantities import Quantity


class Lookalike(NamedTuple):
    """A `pattern` of whole words in a column's names, `what` it then holds, and the `mend`."""

    pattern: str
    what: str
    mend: str
    usable: bool = False
    """Whether it may serve for want of the right column, so that a warning is enough."""


VAPOUR = r"vapou?r press\w*|vap|vp|ea"
_SUN = "Choose the incoming shortwave, such as ERA5's ssrd or FLUXNET's SW_IN_F."
_SKY = "Choose the incoming longwave, such as ERA5's strd, or leave longwave out."
_SPEED = 'Choose the speed, or both components, as in column = ["u10", "v10"].'
_NET = r"net|net(?:rad|sw|lw)\w*|[sl]wnet|r ?n|rnet|nr|ssr|str|r[sl]ns|m?sn[sl]wrf"
_OUT = r"out|outgoing|[sl]wout|upwelling|upwards?|reflected|emitted|r[sl]us|[or][sl]wr"
_LOOKALIKES: dict[Quantity, list[Lookalike]] = {
    "shortwave": [
        Lookalike(_NET, "net radiation", _SUN),
        Lookalike(_OUT, "outgoing radiation", _SUN),
        Lookalike(r"long ?wave|i?lwr?|lw(?:in|down)|thermal|strd|rlds", "longwave radiation", _SUN),
        Lookalike("toa|top of (?:the )?atmosphere|tisr|rsdt|pot", "sunshine above the air", _SUN),
        Lookalike("par|ppfd", "only the visible light", _SUN),
    ],
    "longwave": [
        Lookalike(_NET, "net radiation", _SKY),
        Lookalike(_OUT, "outgoing radiation", _SKY),
        Lookalike(r"short ?wave|i?swr?|sw(?:in|down)|solar|ssrd|rsds", "shortwave radiation", _SKY),
    ],
    "wind speed": [
        Lookalike("dir|direction|wd|dw|wdir|winddir", "a direction", _SPEED),
        Lookalike("gusts?|max", "gusts", "They overstate the mean speed.", usable=True),
    ],
    "relative humidity": [
        Lookalike(
            r"dew\w*|d2m|2d|td|tdew|tdps|dwpt",
            "a dew point",
            "Give it under the key dew_point, in place of humidity.",
        ),
        Lookalike(
            "vpd|deficit",
            "a vapour pressure deficit",
            "Choose the relative humidity, or give dew_point.",
        ),
        Lookalike(
            VAPOUR,
            "a vapour pressure",
            "Give it under the key dew_point, which converts it, in place of humidity.",
        ),
        Lookalike(
            "specific|mixing|huss|qair|qv?2m?|spfh|k?g kg|kgkg",
            "a specific humidity",
            'Give it with the pressure under dew_point, as in column = ["huss", "ps"].',
        ),
    ],
    "dew point": [
        Lookalike("vpd|deficit", "a vapour pressure deficit", "Give the relative humidity."),
        Lookalike("rh|hurs|relative", "a relative humidity", "Give it under the key humidity."),
    ],
    "pressure": [
        Lookalike(
            "sea level|mslp?|slp|psl|qnh|qff",
            "the pressure at sea level",
            "For a high site, choose the station's own pressure or leave the key out.",
            usable=True,
        )
    ],
    "precipitation": [
        Lookalike(
            "snow ?depth|d snow|snow on|snwd|sde?|^(?:swe|wteq|wesd)",
            "the snow that lies",
            "Choose what falls, or give this as snow.depth.",
        ),
        Lookalike("precipitable|tcwv?|water vapou?r", "the water in the air", "Choose what falls."),
    ],
}


def words_of(names: str) -> str:
    """Lower-case words between single spaces: "SW_IN (W/m2)" and "WindDir" are taken apart."""
    names = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", names)
    return " ".join(re.findall(r"[^\W_]+", names.casefold()))


def lookalike(names: str, quantity: Quantity) -> Lookalike | None:
    """What a column of these `names` holds, if that is evidently not the `quantity`."""
    words = words_of(names)
    known = _LOOKALIKES.get(quantity, ())
    return next((one for one in known if re.search(rf"\b(?:{one.pattern})\b", words)), None)
