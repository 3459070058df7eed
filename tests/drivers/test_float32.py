import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda.analysis import read_results
from jaxeda.experiments.study.campaign import run_campaign
from jaxeda.experiments.study.study import parse_study

# Tenths are not float32 numbers, so rounding could push a point outside.
BOUNDS = [(-5.1, 0.1)] * 2


@pytest.mark.parametrize("placement", ["threads", "vmap"])
def test_run_holds_no_float64_and_resolves_errors_far_below_the_optimums_last_digit(placement):
    problem, options = jaxeda.cec2014(3, 2), {"placement": placement, "dtype": "float32"}
    with jax.enable_x64(True):
        assert "f64" not in jaxeda.lower("emna", problem, 4, 2000, **options).as_text()
        runs = jaxeda.run("emna", problem, 4, 2000, **options)
        true = np.asarray(problem(runs.best_x.astype(np.float64)))
    assert runs.best_x.dtype == np.float32 and (runs.evaluations == 2000).all()
    assert (runs.checkpoint_errors % np.spacing(np.float32(problem.optimum)) != 0).any()
    np.testing.assert_allclose(runs.best_f, true, rtol=1e-4)
    np.testing.assert_allclose(runs.error, runs.best_f - problem.optimum, atol=1e-8)


def test_minimize_gives_float32_points_in_the_box():
    seen, options = [], {"method": "emna", "budget": 900, "options": {"repair": "clip"}}
    result = jaxeda.minimize(lambda x: seen.append(x) or -x.sum(), BOUNDS, dtype="float32", **options)
    assert {x.dtype for x in seen} == {result.x.dtype} == {np.dtype("float32")}
    assert 0.1 - 1e-7 < np.max(np.array(seen, np.float64)) <= 0.1 and result.nfev == 900
    compiled = jaxeda.minimize(lambda x: -jnp.sum(x), BOUNDS, dtype=jnp.float32, **options)
    assert compiled.compiled
    np.testing.assert_array_equal(compiled.x, result.x)


@pytest.mark.parametrize("dtype", ["float16", "single precision", None, int])
def test_other_types_are_refused(dtype):
    with pytest.raises(jaxeda.InputError, match="dtype must be"):
        jaxeda.run("emna", jaxeda.cec2014(1, 2), dtype=dtype)
    with pytest.raises(jaxeda.InputError, match="dtype must be"):
        jaxeda.minimize(sum, BOUNDS, dtype=dtype)


def test_bounds_wholly_beyond_float32s_limit_are_refused():
    with pytest.raises(jaxeda.InputError, match="limit in float32"):
        jaxeda.minimize(sum, [(1e20, 1e21)], dtype="float32")
    with pytest.raises(jaxeda.InputError, match="limit in float32"):
        jaxeda.run("emna", jaxeda.Problem(jnp.sum, [(1e20, 1e21)]), dtype="float32")


def test_a_folder_records_the_type_and_never_mixes_two_under_a_label(tmp_path):
    def campaign(**values):
        study = {"algorithms": "emna", "functions": 3, "dim": 2, "seeds": 2, "budget": 2000}
        return run_campaign(parse_study(study | values), tmp_path)

    direct = jaxeda.run("emna", jaxeda.cec2014(3, 2), 2, 2000, dtype="float32")
    np.testing.assert_array_equal(campaign(dtype="float32")["error"], direct.error)
    with pytest.raises(jaxeda.InputError, match='dtype is "float32" there and "float64" here'):
        campaign(functions=4)

    assert set(read_results(tmp_path)["algorithm"]) == {"emna (float32)"}

    # The first release recorded no type, and had only float64.
    manifest = json.loads((tmp_path / "jaxeda.json").read_text())
    assert manifest["labels"]["emna"].pop("dtype") == "float32"
    (tmp_path / "jaxeda.json").write_text(json.dumps(manifest))
    with pytest.raises(jaxeda.InputError, match='dtype is "float64" there and "float32" here'):
        campaign(dtype="float32")
