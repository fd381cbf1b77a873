"""What `ulsched control` asks of an agent: one line of JSON each way, over a local socket."""

import json
import socket
from typing import Annotated, Any

from pydantic import BaseModel, JsonValue, StringConstraints

from ulsched.agent.serve.endpoint import control_path
from ulsched.errors import UlschedError

MAX_REQUEST_BYTES = 1 << 18
PATIENCE_S = 30.0

_Line = StringConstraints(strip_whitespace=True, min_length=1, pattern=r"^\P{Cc}*$")


class Request(BaseModel, extra="forbid"):
    """At most one change. The answer to every request is the agent's state after it."""

    settings: dict[str, JsonValue] | None = None  # those of AgentConfig that are to change
    mark: Annotated[str, _Line, StringConstraints(max_length=200)] | None = None
    name: Annotated[str, _Line, StringConstraints(max_length=40)] | None = None
    rnti: int | None = None  # of the phone to name
    cell: int | None = None


def ask(endpoint: str, request: dict[str, Any]) -> dict[str, Any]:
    """Return the state of the agent at this endpoint, once it has carried out the request."""
    path, line = control_path(endpoint), json.dumps(request).encode() + b"\n"
    if len(line) > MAX_REQUEST_BYTES:
        raise UlschedError(f"a change may have at most {MAX_REQUEST_BYTES:,} bytes. Shorten it.")
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(PATIENCE_S)
        try:
            link.connect(str(path))
        except PermissionError:
            raise UlschedError(f"the agent at {endpoint} is another user's.") from None
        except OSError:
            raise UlschedError(
                f"no `ulsched agent` runs at {endpoint} on this machine. Give --agent the "
                "endpoint that it printed."
            ) from None
        try:
            link.sendall(line)
            with link.makefile("rb") as answers:
                answer: dict[str, Any] = json.loads(answers.readline())
        except (OSError, ValueError):
            raise UlschedError(
                f"the agent at {endpoint} gave no answer. It has ended or is frozen; "
                "`ulsched control status` shows whether it made the change."
            ) from None
    if "error" in answer:
        raise UlschedError(answer["error"])
    return answer
