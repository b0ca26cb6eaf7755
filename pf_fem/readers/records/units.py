"""Units of measurement as files spell them: "°F", "mW/m^2", "W m-2 K-1", "mm w.e."."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace

from pf_fem.support.units import ABSOLUTE_ZERO, HOUR, SECONDS_IN, YEAR

type Powers = tuple[int, ...]
"""Of kg, m, s, K, and of a sensor's raw signal, which converts to nothing."""

NONE, MASS, LENGTH = (0, 0, 0, 0, 0), (1, 0, 0, 0, 0), (0, 1, 0, 0, 0)
TIME, TEMPERATURE, SIGNAL = (0, 0, 1, 0, 0), (0, 0, 0, 1, 0), (0, 0, 0, 0, 1)
_SPEED, _PRESSURE = (0, 1, -1, 0, 0), (1, -1, -2, 0, 0)
_ENERGY, _POWER = (1, 2, -2, 0, 0), (1, 2, -3, 0, 0)

# The size of each symbol in SI, by its spellings. Products and quotients of these need no entry.
_SIZES: dict[Powers, dict[str, float]] = {
    NONE: {"fraction": 1, "% percent pct": 0.01},
    MASS: {"kg": 1, "g": 1e-3},
    LENGTH: {
        "m metre metres meter meters": 1,
        "km": 1e3,
        "dm": 0.1,
        "cm cms centimetre centimetres centimeter centimeters": 0.01,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yard yards": 0.9144,
    },
    TIME: {**SECONDS_IN, "month months": YEAR / 12},
    TEMPERATURE: {"c celsius centigrade k kelvin kelvins": 1, "f fahrenheit": 5 / 9},
    _SPEED: {
        "mps": 1,
        "knot knots kt kts kn": 1852 / HOUR,
        "mph": 0.44704,
        "kph kmh kmph": 1 / 3.6,
    },
    _PRESSURE: {
        "pa pascal pascals": 1,
        "hpa hectopascal hectopascals mb mbar millibar millibars": 100,
        "kpa": 1e3,
        "dbar": 1e4,
        "psi": 6894.757,
        "mmhg torr": 133.3224,
        "inhg": 3386.389,
    },
    _ENERGY: {
        "j joule joules": 1,
        "kj": 1e3,
        "mj": 1e6,
        "wh": HOUR,
        "kwh": 1e3 * HOUR,
        "cal": 4.184,
        "kcal": 4184,
        "btu": 1055.05585262,
    },
    (1, 0, -2, 0, 0): {"ly langley langleys": 41840},
    _POWER: {"w watt watts": 1, "μw uw": 1e-6, "mw milliwatt milliwatts": 1e-3, "kw": 1e3},
    SIGNAL: {"v mv μv uv volt volts millivolts ω kω ohm ohms kohm kohms hz lux counts": 1},
}
_SYMBOLS = {
    word: (size, powers)
    for powers, sizes in _SIZES.items()
    for words, size in sizes.items()
    for word in words.split()
} | {"MW": (1e6, _POWER), "mJ": (1e-3, _ENERGY)}
_ZEROS = {"k": -ABSOLUTE_ZERO, "f": 32.0}

# The degree sign reaches us in many shapes, some of them damaged on the way.
_DEGREE = r"(?:â?°|˚|\ufffd|\?|\*|(?<![a-z])(?:degrees?|deg\.?|grad))[ _]*"
DEGREES = re.compile(rf"{_DEGREE}([cfk]|celsius|centigrade|fahrenheit|kelvin)(?![a-z])", re.I)
WATER = re.compile(
    r"[ _]*(?:of )?(?:(?:liquid |snow )?water[ _]eq\w*\.?|(?<![a-z])(?:w\.? ?e\.?q?|swe|h2o|water)"
    r"(?![a-z])\.?)",
    re.I,
)
_MULTIPLE = re.compile(r"(?:(0?\.0*1|1e-\d)|(tenths?|1/10)(?: of(?: an?)?)?) ?(?=[^\d/.])")
_WORD = "|".join(sorted(map(re.escape, _SYMBOLS), key=len, reverse=True))
_FACTOR = re.compile(rf"({_WORD})\^?(-[1-4]|[234])?", re.I)


@dataclass(frozen=True)
class Unit:
    """A reading in this unit is (reading − zero) · size in SI, with °C for temperatures."""

    text: str
    size: float
    powers: Powers
    zero: float = 0.0
    factors: int = 1
    """How many symbols it is made of."""
    of_water: bool = False
    """Whether it measures snow by the water that it would melt to."""

    def per(self, seconds: float) -> "Unit":
        """The rate of an amount that gathers in so many `seconds`."""
        powers = tuple(mine - other for mine, other in zip(self.powers, TIME, strict=True))
        return replace(self, size=self.size / seconds, powers=powers)


def tidy(text: str) -> str:
    """`text` with one spelling for degree signs, raised digits and the like."""
    # "oF" is a unit, but "of" is a word.
    text = re.sub(r"[º˚]|(?<![A-Za-z])o(?=[CFK])", "°", text).replace("Â", "")
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if it is a unit and nothing else."""
    shown = text.strip()
    rest, of_water = WATER.subn("", tidy(shown[:80]).strip("()[] "))
    if rest == "1":
        return Unit(shown, 1.0, NONE)
    multiple = 1.0
    if match := _MULTIPLE.match(rest):
        multiple, rest = float(match[1] or 0.1), rest[match.end() :]
    elif match := re.search(r" ?[*x×/] ?(10+)$", rest):  # "°C*10" and "°C/10" both mean tenths.
        multiple, rest = 1 / float(match[1]), rest[: match.start()]
    factors = _factors(rest)
    if not factors:
        return None
    size = multiple * math.prod(_SYMBOLS[word][0] ** power for word, power in factors)
    powers = tuple(sum(_SYMBOLS[word][1][i] * power for word, power in factors) for i in range(5))
    zero = _ZEROS.get(factors[0][0][0], 0.0) if (powers, len(factors)) == (TEMPERATURE, 1) else 0.0
    return Unit(shown, size, powers, zero / multiple, len(factors), bool(of_water))


def _factors(text: str) -> list[tuple[str, int]]:
    """Each symbol with its power. All that follows a slash divides, as in "W/m K"."""
    text = DEGREES.sub(r" \1", text.replace("**", "^"))
    text = re.sub(r"(?i)[ _]per[ _]", "/", re.sub(r"(?i)vol\.?-? ?%|% ?(?:vol|rh)", "%", text))
    text = re.sub(r"(?i)\b(in|mm)(?:ches)?\.? ?(?:of )?hg\b", r"\1hg", text)
    text = re.sub(r"(?i)\bsq\.? ?([a-z]+)", r"\g<1>2", text)
    # Names of columns cannot hold a slash, so "W_m2" stands for W/m².
    text = re.sub(r"(?i)(w|j|wh)[ _]?(?=c?m\^?[23])", r"\1/", text)
    factors = []
    for position, part in enumerate(text.split("/")):
        for word in re.findall(r"[^\s_.*·⋅()]+", part):
            found = _FACTOR.findall(word)
            # Many words are runs of symbols, as "wind" is. A formula is like "Wm-2" or "/mK".
            is_formula = re.search(r"m.*\d|\d.*\d", word) or (position and len(found) == 2)
            if _FACTOR.sub("", word) or (len(found) > 1 and not is_formula):
                return []
            for symbol, power in found:
                symbol = symbol if symbol in _SYMBOLS else symbol.casefold()
                if symbol not in _SYMBOLS:
                    return []
                factors.append((symbol, int(power or 1) * (-1 if position else 1)))
    return factors
