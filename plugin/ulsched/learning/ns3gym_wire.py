"""The part of ns3-gym's wire format that float vectors, alone or in a dictionary, need.

The format is protobuf. Only field numbers, types and the type URLs below travel; names do not.
"""

from functools import cache
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from gymnasium import spaces

from ulsched.arrays import Floats
from ulsched.errors import UlschedError

# Each field is "number type name". A * before the type makes it repeated.
_MESSAGES = {
    "Packed": "1 string url, 2 bytes content",
    "Node": "1 int32 kind, 2 Packed packed, 3 string key",  # of a space, or of data
    "Branches": "1 *Node nodes",
    "Bounds": "1 float low, 2 float high, 3 int32 element, 4 *uint32 shape",
    "Vector": "1 int32 element, 2 *uint32 shape, 3 *int32 ints, 4 *uint32 naturals, "
    "5 *float floats, 6 *double doubles",
    "Hello": "3 Node observations, 4 Node actions",  # 1 and 2 would be process ids to kill
    "Welcome": "2 bool stop",
    "State": "1 Node observation, 2 float reward, 3 bool over, 5 string info",
    "Action": "1 Node action, 2 bool stop",
}
_URL = "type.googleapis.com/ns3opengym."
_BOX, _DICT = 2, 4
_FLOAT = 3
_VALUES_BY_ELEMENT = {1: "ints", 2: "naturals", _FLOAT: "floats", 4: "doubles"}


def hello(observations: Any, actions: Any) -> bytes:
    """Return the first message, which describes a Box or a Dict of them, and a Box."""
    return _encode("Hello", observations=_space(observations), actions=_space(actions))


def is_welcome(frame: bytes) -> bool:
    """Return whether the answer to `hello` lets the episode start."""
    return not _decode("Welcome", frame).stop


def state(observation: Any, reward: float, over: bool, info: str) -> bytes:
    """Return a step's outcome."""
    return _encode("State", observation=_data(observation), reward=reward, over=over, info=info)


def action(frame: bytes) -> Floats | None:
    """Return the vector in the answer to `state`, or None if it asks to stop."""
    answer = _decode("Action", frame)
    if answer.stop:
        return None
    if answer.action.kind != _BOX:
        raise UlschedError("the ns3-gym agent sent no Box action. Send one weight per row.")
    vector = _decode("Vector", answer.action.packed.content)
    return np.array(getattr(vector, _VALUES_BY_ELEMENT.get(vector.element, "floats")), np.float64)


def _space(space: Any, key: str = "") -> Any:
    if isinstance(space, spaces.Dict):
        nodes = [_space(part, name) for name, part in space.items()]
        return _node(_DICT, "DictSpace", _encode("Branches", nodes=nodes), key)
    ends = {"low": float(space.low.min()), "high": float(space.high.max())}
    return _node(
        _BOX, "BoxSpace", _encode("Bounds", element=_FLOAT, shape=space.shape, **ends), key
    )


def _data(values: Any, key: str = "") -> Any:
    if isinstance(values, dict):
        nodes = [_data(part, name) for name, part in values.items()]
        return _node(_DICT, "DictDataContainer", _encode("Branches", nodes=nodes), key)
    return _node(_BOX, "BoxDataContainer", _vector(values), key)


def _vector(values: np.ndarray) -> bytes:
    return _encode("Vector", element=_FLOAT, shape=values.shape, floats=values.tolist())


def _node(kind: int, type_name: str, content: bytes, key: str = "") -> Any:
    return _types()["Node"](
        kind=kind, packed={"url": _URL + type_name, "content": content}, key=key
    )


def _encode(name: str, **fields: Any) -> bytes:
    return bytes(_types()[name](**fields).SerializeToString())


def _decode(name: str, frame: bytes) -> Any:
    try:
        return _types()[name].FromString(frame)
    except (DecodeError, UnicodeDecodeError):
        raise UlschedError(
            "the peer does not speak ns3-gym's protocol. Check the port of its Ns3Env."
        ) from None


@cache
def _types() -> dict[str, Any]:
    field_type: Any = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="bridge.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, kind, field_name in map(str.split, fields.split(",")):
            label = field_type.LABEL_REPEATED if kind[0] == "*" else field_type.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=int(number), label=label)
            if (kind := kind.lstrip("*")) in _MESSAGES:
                field.type, field.type_name = field_type.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field_type, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {
        name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
        for name in _MESSAGES
    }
