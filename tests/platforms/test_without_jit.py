import os
import subprocess
import sys

import numpy as np

SCRIPT = """
from thetafolio.backtest import run
from thetafolio.data import simulate_market
from thetafolio.strategies import Strategy

prices = simulate_market(20, 110).prices
for tables in ({"constraints": {"max_weight": 0.2}}, {"optimizer": "risk_parity"}):
    for estimator in ("pca", "adaptive", "shrinkage"):
        strategy = Strategy(window={"length": 60}, estimator=estimator, **tables)
        print(run(strategy, prices).nav.iloc[-1])
"""


def test_kernels_give_the_same_answers_as_plain_python():
    def answers(disabled):
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment)
        return np.array(printed.split(), float)

    plain = answers("1")
    assert len(plain) == 6
    np.testing.assert_allclose(plain, answers("0"), rtol=1e-8)
