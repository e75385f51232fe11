"""Values, gradients and Hessians against arbitrary-precision arithmetic."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxtremes as jx

pytestmark = pytest.mark.slow


def reduced(x, loc, scale, shape):
    z = (x - loc) / scale
    return z if shape == 0 else mp.log1p(shape * z) / shape


def expanded(y, loc, scale, shape):
    return loc + scale * (y if shape == 0 else mp.expm1(shape * y) / shape)


def gev_rate(*point):
    return mp.exp(-reduced(*point))


SHAPES = [0.0, 1e-13, -1e-9, 1e-5, -0.01, 0.03, 0.4]
BODY = [(2.7, 0.5, 1.3, shape) for shape in SHAPES]
FAR = [(1e10, 0.0, 1.0, 0.01), (1e100, 0.0, 2.0, 0.7), (300.0, 0.0, 1.0, 0.0)]
EDGE = [(4 - 2.0**-30, 0.0, 1.0, -0.25), (2 - 2.0**-20, 0.0, 1.5, -0.75)]
LOW = [(-3.0, 0.0, 1.0, 0.0), (-1.5, 0.0, 1.0, 0.5)]
LEVELS = [(p, 0.5, 1.3, shape) for p in (1e-30, 0.3, 1 - 2.0**-40) for shape in SHAPES]
CASES = {
    "gpd.logpdf": (lambda *a: -mp.log(a[2]) - (1 + a[3]) * reduced(*a), BODY + FAR + EDGE[:1]),
    "gpd.logsf": (lambda *a: -reduced(*a), BODY + FAR + EDGE[:1]),
    "gpd.cdf": (lambda *a: -mp.expm1(-reduced(*a)), [*BODY, (60.0, 0, 1, 0), (1e-12, 0, 1, 0.1)]),
    "gpd.isf": (lambda p, *a: expanded(-mp.log(p), *a), LEVELS),
    "gev.logpdf": (
        lambda *a: -mp.log(a[2]) - (1 + a[3]) * reduced(*a) - gev_rate(*a),
        BODY + FAR + EDGE + LOW,
    ),
    "gev.logsf": (lambda *a: mp.log(-mp.expm1(-gev_rate(*a))), BODY + FAR + EDGE + LOW),
    "gev.cdf": (lambda *a: mp.exp(-gev_rate(*a)), BODY + LOW),
    "gev.ppf": (lambda p, *a: expanded(-mp.log(-mp.log(p)), *a), LEVELS),
    "skewnorm.logpdf": (
        lambda x, loc, s, a: mp.log(2 * mp.npdf(x, loc, s) * mp.ncdf(a * (x - loc) / s)),
        [(x, 0.5, 1.3, a) for x in (-200.0, -3.0, 0.6, 4.0) for a in (-7.0, 0.0, 2.0)],
    ),
    "ald.logsf": (
        lambda x, loc, s, t: (
            mp.log(1 - t) - t * (x - loc) / s
            if x > loc
            else mp.log1p(-t * mp.exp((1 - t) * (x - loc) / s))
        ),
        [(x, 0.5, 1.3, 0.9) for x in (-900.0, -1.0, 2.0, 1e8)],
    ),
}


def expansion(function, points):
    def flat(point):
        return function(*point)

    every = jax.vmap(lambda point: (flat(point), jax.grad(flat)(point), jax.hessian(flat)(point)))
    return jax.jit(every)(jnp.array(points, float))


@pytest.mark.parametrize("name", CASES)
def test_value_gradient_and_hessian(name):
    exact, points = CASES[name]
    module, function = name.split(".")
    found = expansion(getattr(getattr(jx, module), function), points)
    unit = np.eye(4, dtype=int)
    with mp.workdps(250):
        for point, value, gradient, hessian in zip(points, *found, strict=True):

            def partial(orders, point=point):
                return float(mp.diff(exact, [mp.mpf(v) for v in point], orders.tolist()))

            assert value == pytest.approx(partial(0 * unit[0]), rel=1e-12, abs=0), point
            wanted = np.array([partial(i) for i in unit])
            np.testing.assert_allclose(gradient, wanted, rtol=1e-9, atol=1e-150, err_msg=str(point))
            wanted = np.array([[partial(i + j) for j in unit] for i in unit])
            # An entry that is exactly zero may come out as rounding of the others.
            floor = 1e-15 * np.abs(wanted).max()
            np.testing.assert_allclose(hessian, wanted, rtol=1e-8, atol=floor, err_msg=str(point))


def test_the_far_tail_does_not_underflow():
    assert jx.gpd.logsf(1e10, 0, 1, 0.01) == pytest.approx(-1842.068, abs=5e-4)
    assert jx.gev.logsf(1e10, 0, 1, 0.01) == pytest.approx(-1842.068, abs=5e-4)


@pytest.mark.parametrize("slant", [-300.0, -4.0, -0.01, 0.0, 0.7, 25.0])
def test_skew_normal_tails(slant):
    def log_survival(z):
        # Owen's integral over the angle, which is not the one the library uses.
        def short(a):
            width = 1 / mp.sqrt(z * z + (z * z * a) ** 2 + 1 / (1 + a * a))
            cuts = [a + width * k for k in (0, 1, 4, 16, 64, 256, 4096)] + [mp.inf]
            rest = mp.quad(lambda x: mp.exp(-z * z * (x * x - a * a) / 2) / (1 + x * x), cuts)
            return rest * mp.exp(-z * z * (1 + a * a) / 2) / mp.pi

        lean = abs(mp.mpf(slant))
        if z >= 0:
            return mp.log(short(lean) if slant < 0 else 2 * mp.ncdf(-z) - short(lean))
        return mp.log1p(-(2 * mp.ncdf(z) - short(lean) if slant < 0 else short(lean)))

    points = [-4.0, -0.5, -1e-3, 0.0, 0.2, 3.0, 40.0]
    with mp.workdps(30):
        wanted = [float(log_survival(mp.mpf(z))) for z in points]
    found = jx.skewnorm.logsf(points, 0, 1, slant)
    np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-300)


def test_skew_normal_cdf_derivatives_across_its_branches():
    points = np.array([(x, 0, 1, a) for x in (-2, 0, 1.5) for a in (-3, 0, 2)], float)
    _, gradient, hessian = expansion(jx.skewnorm.cdf, points)
    x, a = points[:, 0], points[:, 3]
    in_slant = -np.exp(-(x**2) * (1 + a**2) / 2) / (np.pi * (1 + a**2))
    np.testing.assert_allclose(gradient[:, 0], jx.skewnorm.pdf(x, 0, 1, a), rtol=1e-10)
    np.testing.assert_allclose(gradient[:, 3], in_slant, rtol=1e-10)
    np.testing.assert_allclose(hessian[:, 0, 3], -x * (1 + a**2) * in_slant, rtol=1e-9, atol=1e-13)
