"""The calls that wrote this folder's files. Run under a release, it writes that release's."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, sparse

import jaxeda

KILLED_AFTER, BUDGET = 47, 120
# 0.2.0 froze the integers beside the floats, and searched a Linen model's constants.
INTEGERS = {"w": np.zeros(2), "n": np.array([1, 2])}
LINEN = {"params": {"w": np.zeros(2)}, "constants": {"scale": np.ones(2)}}
# 0.1.0 searched a counter.
COUNTER = {"w": np.zeros(2), "steps": np.array(1)}


def calls():
    kinds = {"rate": jaxeda.Real(1e-4, 1, log=True), "n": jaxeda.Integer(1, 90, log=True)}
    kinds |= {"act": jaxeda.Choice(["relu", "tanh"])}
    rule = optimize.LinearConstraint(sparse.csr_array([[1.0, 0], [1, 1]]), -1, 1)
    return {
        "kinds": {"bounds": kinds, "x0": {"rate": 0.003, "n": 7, "act": "tanh"}, "radius": 1},
        "integers": {"bounds": (-5, 5), "x0": INTEGERS},
        "linen": {"bounds": (-5, 5), "x0": LINEN},
        "sparse": {"bounds": [(-5, 5)] * 2, "constraints": rule},
        "e3-eda": {"bounds": [(-5, 5)] * 2, "method": "e3-eda"},
    }


def cost(x):
    return float(sum(np.sum((leaf - 0.5) ** 2) for leaf in jax.tree.leaves(x) if not isinstance(leaf, str)))


def minimize(name, path, fun=cost, **changes):
    call = {"method": "emna", "budget": BUDGET, "jit": False} | calls()[name] | changes
    return jaxeda.minimize(fun, checkpoint=path, **call)


def optimizer(like):
    return jaxeda.EMNA(jaxeda.Box(-5, 5, like=like), budget=600)


def batch_cost(x):
    return sum(jnp.sum((leaf.reshape(len(leaf), -1) - 0.5) ** 2, axis=1) for leaf in jax.tree.leaves(x))


if __name__ == "__main__":
    here, release = Path(__file__).parent, jaxeda.__version__
    models = {"counter": COUNTER} if release == "0.1.0" else {"integers": INTEGERS, "linen": LINEN}
    for name, like in models.items():
        opt = optimizer(like)
        jaxeda.save(here / f"{release}-{name}.ckpt", opt.step(opt.init(jax.random.key(0)), batch_cost))
    for name in calls() if release != "0.1.0" else ():
        left = iter(range(KILLED_AFTER, -1, -1))

        def interrupted(x, left=left):
            if not next(left):
                raise KeyboardInterrupt
            return cost(x)

        minimize(name, here / f"{release}-{name}.journal", interrupted)
