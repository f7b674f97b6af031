"""Masks keys, tokens and passwords in text.

The text comes from outside, so each pattern must take linear time: wherever it scans far, it then
matches, and the next search begins after that.
"""

import re

MASK = "[masked]"

_USERINFO = re.compile(r"(?<=://)[^/\s?#]*@")
_QUERY = re.compile(
    r"(?<![^\s'\"(<=])((?:[a-zA-Z][\w+.-]{0,20}://|/)[^\s?#'\"]*)(?:[?#][^\s'\"]*)?"
)
_BY_FORM = re.compile(
    r"\b(?:(?:sk|pk|rk|gsk|xai|pplx|csk|hf|gh[pousr]|github_pat|xox[abeprs]|xapp|glpat|whsec|r8"
    r"|nvapi|tvly|lsv2|pcsk|shp(?:at|ss|ca)|dop_v1|sbp|GOCSPX|dckr_pat|lin_api)[-_][\w*-]{12,}"
    r"|(?:AIza|ya29\.|hvs\.|pypi-AgE|ABSK)[\w+/=-]{20,}|(?:npm_|ntn_|dapi)[a-zA-Z0-9]{32,}"
    r"|(?:AKIA|ASIA)[A-Z0-9]{16}|SG\.[\w-]{22}\.[\w-]{20,}|\d{6,12}:AA[\w-]{30,}"
    r"|eyJ(?:[\w-]{8,}+\.[\w-]{8}[\w.-]*|[\w-]{40,}))"
    r"|(?i:(?<=\bbearer )[\w.~+/=-]{8,})"
    r"|-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:[^-]++|-(?!----))*+"
)
_SHORTEST_BY_FORM = len("sk-") + 12
_IN_PATH = re.compile(
    r"(/(?:bot(?=\d{3,12}(?::|%3[Aa]))"  # Telegram
    r"|(?:services|workflows|triggers)/(?=[TE][A-Z0-9]{2,12}/)"  # Slack
    r"|(?:web)?hook(?:s|b2)?/(?=[^\s'\"?#]{16})(?=[^\s'\"?#]{0,64}\d)|with/key/))"
    r"(?:(?<=/bot)[\w:%-]+|[\w@.~%/+=-]+)"
)
_NAME = (
    r"(?:api|secret|access|private|account|signing|encryption|master|license|subscription|auth)"
    r"[_ -]?key(?:_base)?|pass(?:word|wd|phrase)|secret|token|credentials?|(?-i:_KEY|_PASS|_PAT)"
)
_SECRET_NAME = re.compile(rf"(?i)(?:{_NAME}|authorization|cookie|connection_?string)$")
_EQUALS = r"\\?[\"']?\s{0,3}[:=]\s{0,3}"
_QUOTE = r"\\?[\"']"
_BY_NAME = re.compile(
    rf"(?i)((?:{_NAME}|[?&;](?:key|sig|pwd)|(?<=amz-)signature){_EQUALS}(?:{_QUOTE})?"
    rf"|authorization{_EQUALS}(?:{_QUOTE})?(?:[a-z][\w-]{{2,19}} )?+"
    rf"|cookie{_EQUALS}(?:{_QUOTE})?(?=[\w.-]{{1,64}}=)"
    r"|--(?:password|token|api-key) |curl (?:-u|--user) )"
    r"(?!\[masked])(?:(?<=[\"'])[^\n\"'\\]{4,}|(?:[^\s\"'\\,&}]|&(?![\w-]{1,30}=)){4,})"
)
_LONGEST_NAME = 32


def is_secret_name(name: str) -> bool:
    """Whether the value of a field or variable of this name is a secret."""
    return _SECRET_NAME.search(name[-_LONGEST_NAME:]) is not None


def mask_secrets(text: str) -> str:
    """Replace what looks like a key, token or password."""
    # Most texts are short labels, which the tests before each pattern let pass quickly.
    if "/" in text:
        text = _IN_PATH.sub(_keep_start, _USERINFO.sub("", text) if "@" in text else text)
    if len(text) >= _SHORTEST_BY_FORM:
        text = _BY_FORM.sub(MASK, text)
    may_assign = ":" in text or "=" in text or "--" in text or " -" in text
    return _BY_NAME.sub(_keep_start, text) if may_assign else text


def _keep_start(found: re.Match[str]) -> str:
    return found[1] + MASK


def clean_text(text: str) -> str:
    """Also remove the query and the fragment of each URL."""
    if "?" in text or "#" in text:
        text = _QUERY.sub(r"\1", _USERINFO.sub("", text))
    return mask_secrets(text)
