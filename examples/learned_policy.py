"""A network that train_ppo.py trained: --policy examples/learned_policy.py:Learned+predict"""

import numpy as np

from ulsched.policies import CellView, Weights
from ulsched.policies.features import FEATURES, features

HIDDEN, HOLD_SUBFRAMES = 16, 10
NUMBERS = """
-0.1855 0.0408 -0.2886 0.2503 0.0540 -0.3099 0.2914 -0.0452 0.0617 0.1396 0.0030 -0.2400 -0.0139
0.1766 0.3565 -0.2421 0.1631 -0.0057 0.1050 -0.1037 0.2153 0.0461 -0.2195 -0.1104 0.2850 0.0436
-0.1724 -0.2283 -0.1347 0.1857 -0.0252 0.1987 -0.1348 -0.1233 0.1634 -0.0836 0.0981 0.0621 0.1356
-0.1503 -0.0798 0.0804 0.0706 0.0920 -0.1934 0.2712 -0.0832 0.0054 0.2036 0.0241 0.0698 -0.0825
-0.2130 -0.0436 -0.0274 -0.3120 -0.1972 0.3923 0.2995 -0.1900 0.2078 -0.0287 0.2688 -0.1641 -0.4324
-0.0323 -0.0277 -0.2942 0.2511 -0.0659 0.3207 -0.0316 -0.0818 0.2782 0.2127 0.2498 0.1909 0.3122
-0.1977 0.2213 0.2084 -0.2063 -0.1290 0.1710 0.1874 -0.0686 0.3604 -0.1244 0.3050 0.2187 0.0734
-0.1872 -0.3019 0.1729 -0.0843 -0.1211 0.0747 0.2834 0.4305 -0.3505 -0.1190 -0.0149 0.0795 0.1126
-0.3699 0.1473 -0.1109 -0.0784 -0.1050 0.1118 0.2237 0.1614 -0.3540 0.1149 0.0669 0.0846 0.0365
-0.2150 0.1677 -0.0843 -0.1833 -0.2452 0.1498 -0.1626 -0.2492 -0.2564 0.0067 0.3081 -0.2807 -0.0329
-0.1662 -0.0643 -0.2637 0.2185 -0.4550 -0.2156 -0.3574 0.0229 -0.2716 0.2054 0.2413 -0.0290 -0.0192
-0.2964 0.3869 -0.1779 0.1091 0.2468 -0.2397 0.0017 0.0352 0.0140 0.3879 0.2621 -0.1029 0.1355
0.0496 -0.2484 -0.3936 0.2294 0.2190 -0.2087 0.2480 0.0657 0.2375 -0.1227 -0.1523 -0.1896 0.0964
-0.1391 -0.2142 0.0332 0.0083 -0.0291 -0.1762 -0.0935 -0.0480 -0.2376 -0.0583 -0.1843 0.0077 -0.1507
0.1671 -0.1018 -0.0200 -0.1882 0.2126 -0.1188 0.0377 0.2074 -0.0832 0.1217 -0.0001
"""
FIRST, BIAS, LAST, _ = np.split(
    np.array(NUMBERS.split(), float), np.cumsum([HIDDEN * len(FEATURES), HIDDEN, HIDDEN])
)


class Learned:
    """Scores each UE from its own features, and holds the weights for as long as in training."""

    def __init__(self) -> None:
        self.weights, self.rntis, self.until = Weights([]), b"", 0

    def decide(self, cell: CellView) -> Weights:
        if cell.subframe >= self.until or cell.rnti.tobytes() != self.rntis:
            score = np.tanh((2 * features(cell) - 1) @ FIRST.reshape(HIDDEN, -1).T + BIAS) @ LAST
            self.weights = Weights(np.exp(score - score.max(initial=-np.inf)).clip(1e-6))
            self.rntis, self.until = cell.rnti.tobytes(), cell.subframe + HOLD_SUBFRAMES
        return self.weights
