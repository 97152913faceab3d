"""The chargers' passwords, for HTTP Basic authentication."""

import base64
import hmac
import os
from contextlib import suppress

from ...models.core.errors import BadInput
from ...models.core.schema.site import Site


def passwords_of(site: Site) -> dict[str, bytes | None]:
    """By charger, from the environment. None for one that may connect without."""
    assert site.live
    passwords, faults = {}, []
    for charger in site.chargers:
        place = f'{site.name}: chargers["{charger.id}"]'
        password = os.environ.get(charger.password_env or "")
        passwords[charger.id] = os.fsencode(password) if password else None
        if charger.password_env and not password:
            faults.append(f"{place}: the environment variable {charger.password_env} is empty. Set it to the password.")
        elif not password and not site.live.allow_no_password:
            faults.append(f"{place}: password_env is missing. Add it, or set live.allow_no_password = true.")
    if faults:
        raise BadInput(*faults)
    return passwords


def is_authentic(charger: str, password: bytes, authorization: str) -> bool:
    """A key that is set in hexadecimal may be sent as that text, or as the bytes that it stands for."""
    scheme, _, encoded = authorization.partition(" ")
    try:
        given = base64.b64decode(encoded.strip(), validate=True)
    except ValueError:
        return False
    forms = [password]
    with suppress(ValueError):
        forms.append(bytes.fromhex(password.decode()) or password)
    user = f"{charger}:".encode()
    return scheme.lower() == "basic" and any(hmac.compare_digest(given, user + form) for form in forms)
