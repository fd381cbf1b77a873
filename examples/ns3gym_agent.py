"""An ns3-gym agent. Run it with ns3gym's own Python, beside `ulsched gym SCENARIO` or `--live`."""

import sys

from ns3gym.ns3env import Ns3Env

env = Ns3Env(port=int(sys.argv[1]) if sys.argv[1:] else 5555, startSim=False)
for episode in (1, 2):
    observation = env.reset()
    total, done = 0.0, False
    while not done:
        age_ms = 1 + observation["hol_ms"]
        observation, reward, done, info = env.step(age_ms / age_ms.max())
        total += reward
    print(f"episode {episode}: reward {total:.2f}, {info}")
env.close()
