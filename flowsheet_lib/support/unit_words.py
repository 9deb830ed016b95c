"""Turns a unit as mills and historians write it into plain arithmetic on pint's full names.

Pint knows a thousand symbols, and would take `cfm` for a centifermi and `kt` for a knot. So a short word counts only if
it is listed here, or is a usual prefix on a usual unit.
"""

import re

import pint

from flowsheet_lib.support.errors import InputError

DRY_TONNES = r"(?i)(od|bd|ad)m?t\b.*"  # a unit that begins with oven-dry, bone-dry or air-dry tonnes
CURRENCY = r"\b[A-Z]{3}\b|[$€£]"
LONGEST = 80  # characters
SPELLED_OUT = 4  # letters: a word this long that is one of pint's own names is no accident

_NORMAL = "normal_cube"  # a cubic metre of gas at 0 °C and one atmosphere
_STANDARD_FOOT = f"({_NORMAL}*(foot/meter)**3*273.15/288.706)"  # at 60 °F


def _each(words: str, meaning: str) -> dict[str, str]:
    return dict.fromkeys(words.split(), meaning)


_EXACT = {  # the case decides
    **{
        "mW": "milliwatt",
        "mWh": "milliwatt_hour",
        "mPa": "millipascal",
        "mJ": "millijoule",
        "Mg": "tonne",
        "Mm": "megameter",
    },
    **{
        "ML": "megaliter",
        "Ml": "megaliter",
        "Nm": "(newton*meter)",
        "nm": "nanometer",
        "MV": "megavolt",
        "MA": "milliampere",
    },
}
_WORDS = {  # in any case
    **_each("t bdt bdmt odt odmt tonne tonnes", "tonne"),
    **_each("adt admt", "(0.9*tonne)"),  # an air-dry tonne holds 900 kg of dry pulp
    **{"kt": "(1000*tonne)", "kg": "kilogram", "g": "gram", "mg": "milligram"},
    **_each("lb lbs lbm", "pound"),
    **_each("klb klbs", "(1000*pound)"),
    **_each("a y yr year", "(365*day)"),
    **_each("month mo", "(365*day/12)"),
    **_each("d day days", "day"),
    **_each("h hr hrs hour hours", "hour"),
    **_each("min mins", "minute"),
    **_each("s sec", "second"),
    **_each("degc °c ºc c", "degC"),
    **_each("degf °f ºf f", "degF"),
    **_each("k degk °k", "kelvin"),
    **{"m": "meter", "mm": "millimeter", "cm": "centimeter", "ft": "foot", "in": "inch", "deg": "degree"},
    **{
        "l": "liter",
        "ml": "milliliter",
        "usgal": "gallon",
        "igal": "imperial_gallon",
        "kigal": "(1000*imperial_gallon)",
    },
    **_each("kgal kusgal", "(1000*gallon)"),
    **_each("usgpm gpm", "(gallon/minute)"),
    **{
        "gph": "(gallon/hour)",
        "gpd": "(gallon/day)",
        "kgpm": "(1000*gallon/minute)",
        "igpm": "(imperial_gallon/minute)",
    },
    **{"mgd": "(1e6*gallon/day)", "imgd": "(1e6*imperial_gallon/day)", "mld": "(megaliter/day)"},
    **{"lpm": "(liter/minute)", "lps": "(liter/second)", "lph": "(liter/hour)"},
    **_each("cfm acfm", "(foot**3/minute)"),
    **{
        "cfs": "(foot**3/second)",
        "cfh": "(foot**3/hour)",
        "normal_cube": _NORMAL,
        "standard_cube": f"({_NORMAL}*273.15/288.15)",
    },
    **{"scf": _STANDARD_FOOT, "kscf": f"(1000*{_STANDARD_FOOT})", "mmscf": f"(1e6*{_STANDARD_FOOT})"},
    **{
        "scfm": f"({_STANDARD_FOOT}/minute)",
        "scfh": f"({_STANDARD_FOOT}/hour)",
        "kscfh": f"(1000*{_STANDARD_FOOT}/hour)",
    },
    **{"tpd": "(tonne/day)", "tph": "(tonne/hour)", "pph": "(pound/hour)", "kpph": "(1000*pound/hour)"},
    **{"gsm": "(gram/meter**2)", "fpm": "(foot/minute)", "mpm": "(meter/minute)", "rpm": "(1/minute)", "hz": "hertz"},
    **{"w": "watt", "kw": "kilowatt", "mw": "megawatt", "gw": "gigawatt", "hp": "horsepower"},
    **{"wh": "watt_hour", "kwh": "kilowatt_hour", "mwh": "megawatt_hour", "gwh": "gigawatt_hour"},
    **{"j": "joule", "kj": "kilojoule", "mj": "megajoule", "gj": "gigajoule", "tj": "terajoule"},
    **{"btu": "Btu", "kbtu": "(1000*Btu)", "mmbtu": "(1e6*Btu)"},
    **{"pa": "pascal", "mpa": "megapascal", "mbar": "millibar"},
    **_each("kpa kpaa", "kilopascal"),
    **_each("bar bara", "bar"),
    **_each("psi psia psid", "psi"),
    **{"in_hg": "inch_Hg", "mm_hg": "millimeter_Hg", "in_wc": "(249.082*pascal)", "ft_wc": "foot_H2O"},
    **{"mm_wc": "millimeter_H2O", "m_wc": "meter_H2O"},
    **_each("amp amps", "ampere"),
    **{"v": "volt", "kv": "kilovolt", "kva": "kilovolt_ampere", "mva": "megavolt_ampere"},
    **_each("percent pct", "percent"),
    **_each("um micron microns", "micrometer"),
    **{"ppm": "ppm", "ppb": "(ppm/1000)"},
    **_each("csf iso ph ntu", "1"),
}
_AMBIGUOUS = {
    **_each("ton tons mt", "write t for 1,000 kg, short_ton for 2,000 lb or long_ton for 2,240 lb"),
    **_each("gal gallons", "write USgal or igal (imperial)"),
    **_each(
        "mbtu mbh mlb mlbs mgal mcf mscf",
        "M is a thousand to some and a million to others. Write k or MM, as in kBtu and MMBtu, or the number",
    ),
}
_PREFIXES = {"", "nano", "micro", "milli", "centi", "deci", "hecto", "kilo", "mega", "giga", "tera"}
_PREFIXED = {"gram", "meter", "second", "liter", "watt", "watt_hour", "joule", "calorie", "pascal", "bar", "newton", "hertz", "ampere", "volt", "ohm", "siemens", "mole", "poise"}  # fmt: skip
_PLAIN = {"kelvin", "standard_atmosphere", "ounce", "yard", "mile", "thou", "radian", "force_pound", "force_kilogram", "oil_barrel", "barrel", "week", "foot_pound", "kip_per_square_inch", "cubic_centimeter", "degree_Rankine", "millimeter_Hg", "torr", "therm"}  # fmt: skip
_SIGNS = str.maketrans(
    {"³": "3", "²": "2", "·": "*", "×": "*", "%": " percent", "℃": "°C", "℉": "°F", "μ": "u", "µ": "u", "Ω": "ohm"}
)
_TOKEN = re.compile(
    r"\s*(?:(?P<power>(?:\*\*|\^)\s*-?[1-4]\b(?![.\d]))|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<word>[°º]?[A-Za-z_]+(?:(?<=_H)2O\w*)?|[$€£])|(?P<sign>[*/()]))\s*"
)


def spelled_out(unit: str, registry: pint.UnitRegistry) -> str:
    """Raises ValueError if it is no unit, and InputError if it could be two."""
    text, at = _tidied(unit), 0
    parts: list[str] = []
    if len(unit) > LONGEST or re.search(r"/\s*/", text):
        raise ValueError(unit)
    while at < len(text):
        if not (token := _TOKEN.match(text, at)) or (token["power"] and parts and parts[-1].startswith("**")):
            raise ValueError(unit)
        if token["word"]:
            parts.append(_word(token["word"], parts[-1:] == ["/"], registry))
        elif token["number"]:
            parts.append(repr(float(token["number"])))  # whole numbers could be raised to any size
        else:
            parts.append(token["sign"] or "**" + token["power"].lstrip("*^ "))
        at = token.end()
    joined = " ".join(["1", *parts] if parts[:1] in ([], ["/"]) else parts)
    if "* *" in joined:
        raise ValueError(unit)
    return joined


def _tidied(unit: str) -> str:
    text = (
        re.sub("⁻([¹²³])", lambda power: f"**-{'¹²³'.index(power[1]) + 1}", unit)
        .translate(_SIGNS)
        .replace("° ", "°")
        .strip()
    )
    text = re.sub(r"(?i)\b(in|mm) ?hg[a]?\b", r"\1_hg", text)
    text = re.sub(r"(?i)\b(in|ft|mm|m) ?(h2o|wc|wg)\b", r"\1_wc", text)
    text = re.sub(r"\b(N[Mm])\^?3\b", "normal_cube", re.sub(r"\b(S[Mm])\^?3\b", "standard_cube", text))
    text = re.sub(r"(?i)\b(deg|us|ad|bd|od) (?=\w)", r"\1", re.sub(r"(?i) per ", "/", text))
    text = re.sub(
        r"(?i)\b(cubic|square|sq) +([a-z]+)",
        lambda words: f"{words[2]}{3 if words[1].casefold() == 'cubic' else 2}",
        text,
    )
    return "" if text == "-" else re.sub(r"(?<=[A-Za-z])(?<!\de)([23])\b", r"**\1", text)


def _word(word: str, divides: bool, registry: pint.UnitRegistry) -> str:
    """`divides` tells "T/A" and "KG/S" from a motor's "A" and a conductivity's "S/m"."""
    if (advice := _AMBIGUOUS.get(word.casefold())) is not None:
        raise InputError(f"The unit {word!r} is ambiguous: {advice}.")
    if word in ("A", "S") and not divides:
        return "ampere" if word == "A" else "siemens"
    if known := _EXACT.get(word) or _WORDS.get(word.casefold()):
        return known
    if re.fullmatch(CURRENCY, word):
        return "currency"
    for prefix, name, _ in registry.parse_unit_name(word):
        is_long = len(word) >= SPELLED_OUT and (not prefix or word.startswith(prefix))
        if (name in _PREFIXED and prefix in _PREFIXES) or (name in _PLAIN and not prefix) or is_long:
            return {"degree_Celsius": "degC", "degree_Fahrenheit": "degF"}.get(name, prefix + name)
    raise ValueError(word)
