"""Who may act, and under what name."""

import re
import secrets
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from sgwmon.core.text import read_text
from sgwmon.errors import UsageError
from sgwmon.ledger.log import MONITOR
from sgwmon.live.operating import OPERATOR
from sgwmon.settings.table import Settings

_LONGEST_NAME = 100
# The token is the last word. With no space in a line, it follows the first colon, comma or equals sign.
_LINE = re.compile(r"(.+?)\s*[:,=]?\s+(\S+)|([^\s:,=]+)[:,=]([^\s=]\S*)")


def names_by_token(settings: Settings) -> dict[str, str]:
    """No error quotes a line of the file, since it may hold a token."""
    names, path = {settings.token: OPERATOR} if settings.token else {}, settings.operators
    if path is None:
        return names
    lines = enumerate(map(str.strip, read_text(path).splitlines()), 1)
    entries = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if not entries:
        raise UsageError(f"{path} names no operator: each line needs a name and a token")
    for number, line in entries:
        # Taken for the token, a comment's last word would publish the true one as part of the name.
        match = _LINE.fullmatch(re.split(r"\s+#", line)[0])
        if match is None:
            raise UsageError(f"{path}, line {number}: give a name, a space and a token")
        name, token = filter(None, match.groups())
        if name == MONITOR or len(name) > _LONGEST_NAME or not name.isprintable():
            raise UsageError(f"{path}, line {number}: a name has 1 to {_LONGEST_NAME} letters, and is not {MONITOR}")
        if names.setdefault(token, name) != name:
            raise UsageError(f"{path}, line {number}: another operator has the same token")
    return names


async def _authorize(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
) -> str:
    names: dict[str, str] = request.app.state.operators
    if not names:
        raise HTTPException(
            403, "operator actions are off: no token is configured (SGWMON_TOKEN, --token-file or --operators)"
        )
    offered = given.credentials.encode("latin-1") if given else b""
    known = [name for token, name in names.items() if secrets.compare_digest(offered, token.encode())]
    if not known:
        raise HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})
    return known[0]


AUTHORIZED = Depends(_authorize)
Who = Annotated[str, AUTHORIZED]
