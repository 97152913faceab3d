"""The three kinds of OCPP-J frame. The `ocpp` library's own parser refuses too much of what real chargers send."""

import json
from typing import Any, NamedTuple

from ocpp.messages import MessageType

Payload = dict[str, Any]
_LONGEST_ID = 255
"""Characters. The standard allows 36."""


class Call(NamedTuple):
    id: str
    action: str
    payload: Payload


class Reply(NamedTuple):
    id: str
    payload: Payload | None
    """None for a CALLERROR."""


class Malformed(Exception):
    """Its text never quotes the frame, which may hold a card id."""

    def __init__(self, cause: str, call_id: str | None = None) -> None:
        super().__init__(cause)
        self.call_id = call_id


def parse(frame: str | bytes) -> Call | Reply:
    try:
        parts = json.loads(frame)
    except (ValueError, RecursionError):
        raise Malformed("it is not JSON") from None
    if not (isinstance(parts, list) and len(parts) >= 2 and isinstance(parts[1], str) and len(parts[1]) <= _LONGEST_ID):
        raise Malformed("it is not a list with a message id")
    match parts:
        case [MessageType.Call, call_id, str(action), dict() | None as payload]:
            return Call(call_id, action, payload or {})
        case [MessageType.Call, call_id, *_]:
            raise Malformed("it lacks an action or a payload", call_id)
        case [MessageType.CallResult, call_id, dict(payload), *_]:
            return Reply(call_id, payload)
        case [MessageType.CallResult | MessageType.CallError, call_id, *_]:
            return Reply(call_id, None)
    raise Malformed("its message type is unknown")


def call_frame(call: Call) -> str:
    return _text(MessageType.Call, *call)


def result_frame(call_id: str, payload: Payload) -> str:
    return _text(MessageType.CallResult, call_id, payload)


def error_frame(call_id: str, code: str, description: str) -> str:
    return _text(MessageType.CallError, call_id, code, description, {})


def _text(*parts: object) -> str:
    return json.dumps(parts, separators=(",", ":"), allow_nan=False)
