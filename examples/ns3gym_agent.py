"""An ns3-gym agent. Run it with ns3gym's own Python, beside `ulsched gym --observation box`."""

import sys

from ns3gym.ns3env import Ns3Env

FEATURES, HOL = 10, 2  # the numbers for each UE, and the place of its head-of-line delay

env = Ns3Env(port=int(sys.argv[1]) if sys.argv[1:] else 5555, startSim=False)
for episode in (1, 2):
    observation = env.reset()
    total, done = 0.0, False
    while not done:
        weights = 1e4 ** (observation[HOL::FEATURES] - 1)  # in proportion to 1 + the delay in ms
        observation, reward, done, info = env.step(weights)
        total += reward
    print(f"episode {episode}: reward {total:.2f}, {info}")
env.close()
