"""A network that train_ppo.py trained: --policy examples/learned_policy.py:Learned+predict"""

import numpy as np

from ulsched.policies import CellView, Weights
from ulsched.policies.features import FEATURES, features

HIDDEN, HOLD_SUBFRAMES = 16, 10
NUMBERS = """
-0.1647 0.0411 -0.3012 0.2711 -0.1595 -0.3307 0.6415 -0.0221 -0.0381 0.0259 0.0331 -0.2897 -0.0147
0.2066 0.1203 -0.2722 0.3895 0.0075 0.0131 -0.1876 0.3525 -0.9425 -1.1833 0.0264 -0.0700 -0.0935
-0.6406 -0.2644 -0.9100 0.1091 -0.0109 0.1262 -0.2045 -0.1089 0.0051 -0.0979 0.4851 0.0717 -0.0650
-0.2603 -0.0471 0.0332 -0.2072 0.1235 -0.0475 0.2387 0.2426 0.0927 -0.0003 -0.1140 0.0963 -0.1049
-0.2211 -0.0171 -0.2762 -0.3385 0.0456 0.3959 0.1840 -0.2961 0.0092 0.9872 1.2234 -0.3617 -0.0505
0.1661 0.4751 -0.3450 1.1092 0.0345 0.3307 -0.1699 -0.0925 0.2881 -0.0014 0.2397 0.4097 0.2994
-0.3013 0.1670 0.1302 -0.1739 0.1264 0.0921 0.1578 0.0096 -0.0972 -0.2861 0.4255 0.3656 0.0481
-0.1752 -0.2443 0.1476 -0.2959 -0.0958 0.3822 0.2325 0.3516 -0.4260 -0.1737 0.0329 0.1430 0.0581
-0.2292 0.2019 -0.4432 -0.1393 0.0000 0.2511 0.2539 0.1330 -0.3869 0.1451 -0.1517 0.0544 0.3692
-0.1874 0.0056 -0.2059 -0.1249 -0.1133 0.1061 -0.1047 -0.3444 -0.3146 0.2929 0.3608 -0.2492 -0.1952
-0.0688 -0.7877 -1.0421 0.3158 -0.4081 -0.3130 -0.7275 0.0365 -0.8429 0.1813 0.2725 -0.1932 0.0561
-0.2654 0.2288 -0.2091 -0.1854 0.2532 -0.2661 0.0550 0.0065 0.0405 0.4050 0.2335 0.0750 0.1641
-0.2732 -0.2757 -0.2874 0.3517 0.2398 -0.1786 0.3852 0.0800 0.2702 -0.0961 -0.3510 -0.1796 0.0182
-0.1644 -0.2688 0.0634 0.0667 0.0683 -0.1450 -0.1221 -0.2444 -0.1741 0.3628 -0.3468 -0.0553 -0.2144
-0.4030 -0.1383 0.0909 -0.3059 0.2737 -0.2706 -0.1057 0.5711 -0.0148 0.1777 -0.0480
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
