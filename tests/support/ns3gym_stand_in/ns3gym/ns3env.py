"""Just enough of a client to run examples/ns3gym_agent.py where the real ns3gym is absent.

It uses our own codec, so it proves nothing about the format: test_bridge.py does that.
"""

import numpy as np
import zmq

from ulsched.learning import ns3gym_wire as wire


class Ns3Env:
    def __init__(self, port, startSim):
        self._port, self._context = port, None

    def reset(self):
        self.close()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REP)
        self._socket.bind(f"tcp://127.0.0.1:{self._port}")
        wire._decode("Hello", self._socket.recv())
        self._socket.send(b"")
        return self._receive()[0]

    def step(self, weights):
        box = wire._node(wire._BOX, "BoxDataContainer", wire._vector(weights))
        self._socket.send(wire._encode("Action", action=box))
        return self._receive()

    def close(self):
        if self._context:
            self._context.destroy(linger=1000)

    def _receive(self):
        state = wire._decode("State", self._socket.recv())
        if state.over:
            self._socket.send(wire._encode("Action", stop=True))
        return _values(state.observation), state.reward, state.over, state.info


def _values(node):
    if node.kind == wire._BOX:
        return np.array(wire._decode("Vector", node.packed.content).floats)
    return {each.key: _values(each) for each in wire._decode("Branches", node.packed.content).nodes}
