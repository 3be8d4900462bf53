"""Whether a column's heading and unit allow its numbers to be read as probabilities."""

import re

from npi_fast.files.reading.rows.headings import words_of

# These are of plain headings, which are in lower case.
_HARMLESS = re.compile(r"per ?cent|(per|on|pro|1? ?/) ?(demand|anforderung|start|mission|test)s?\b")
_SCALE_OR_RATE = re.compile(
    r"\b(pp[mb]|fits?|rates?|frequency|per|pro|per ?mille|promille|log(10)?|millions?|thousands?)\b|"
    r"‰|\b(h|hr|y|yr|a) ?\^? ?[-−⁻][1¹]|/ ?(\d|(h|hrs?|hours?|d|days?|a|y|yrs?|years?)\b)|"
    r"(\b|\d)e ?[-−+]?\d|10 ?(\^|\*\*|[-−⁻])|(\bx|[×*]) ?\d"
)
_BRACKETS = re.compile(r"[(\[]([^(\[]*)[)\]]")
_PLAIN_WORDS = re.compile(
    r"[01pqr]|pfd(avg)?|prob(ability)?|fail(ure)?|known|fraction|decimal|dimensionless|in|to|"
    r"avg|average|mean|median|point|estimate|value|prozent|pct"
)


def unit_flaw(heading: str, unit: str, is_named: bool) -> str | None:
    """A column that the user has named may have any remark but a scale or a rate."""
    heading, unit = _HARMLESS.sub(" ", heading), _HARMLESS.sub(" ", unit)
    if _SCALE_OR_RATE.search(f"{heading} {unit}"):
        return "is a rate, or has a scale. Give plain probabilities, or percentages"
    remarks = words_of(" ".join([*_BRACKETS.findall(heading), unit]))
    if is_named or all(map(_PLAIN_WORDS.fullmatch, remarks)):
        return None
    return "may have a unit. If it holds plain probabilities, name it with --column"
