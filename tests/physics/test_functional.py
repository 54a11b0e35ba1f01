import numpy as np
import pytest

from parks import InputError
from parks.physics.xc.functional import Functional


def test_xalpha_is_its_formula():
    rho = np.array([[1e-3, 0.5, 40.0]])
    potential = -3 * 0.7 * (3 * rho / (8 * np.pi)) ** (1 / 3)
    values = Functional("xalpha:0.7").evaluate(rho)
    assert values.potential == pytest.approx(potential)
    assert values.energy == pytest.approx(0.75 * (rho * potential)[0])


@pytest.mark.parametrize("name", ["pbe", "gga_x_b88+gga_c_lyp", "lda_x+gga_c_pbe"])
@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("faint", [0.0, 0.1])
def test_derivatives_match_finite_differences(name, spins, faint):
    random, functional, step = np.random.default_rng(spins), Functional(name), 1e-6
    rho, gradient = random.uniform(0.05, 1, (spins, 9)), random.normal(size=(spins, 3, 9))
    d_rho, d_gradient = random.normal(size=rho.shape), random.normal(size=gradient.shape)
    up, down = (
        functional.evaluate(rho + s * d_rho, gradient + s * d_gradient, faint)
        for s in (step, -step)
    )
    at = functional.evaluate(rho, gradient, faint)
    slope = (at.potential * d_rho).sum(axis=0) + (at.flux * d_gradient).sum(axis=(0, 1))
    assert (up.energy - down.energy) / (2 * step) == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("name", ["tpss", "r2scan", "scan", "m06-2x", "mgga_x_scan+gga_c_pbe"])
@pytest.mark.parametrize(("spins", "faint"), [(1, 0.0), (2, 0.0), (2, 0.1)])
def test_a_meta_gga_s_derivatives_match_finite_differences(name, spins, faint):
    random, functional, step = np.random.default_rng(spins), Functional(name), 1e-6
    fields, change = random.uniform(0.05, 1, (spins, 5, 9)), random.normal(size=(spins, 5, 9))

    def values(x):
        return functional.evaluate(x[:, 0], x[:, 2:], faint, x[:, 1])

    up, down, at = (values(fields + s * change) for s in (step, -step, 0))
    slopes = np.hstack([at.potential[:, None], at.by_pauli[:, None], at.flux])
    slope = (slopes * change).sum(axis=(0, 1))
    assert (up.energy - down.energy) / (2 * step) == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("name", ["tpss", "scan", "r2scan"])
def test_a_meta_gga_is_the_lda_in_a_uniform_gas(name):
    rho = np.array([[0.01, 0.3, 20.0]])
    thomas_fermi = 0.3 * (3 * np.pi**2) ** (2 / 3) * rho ** (5 / 3)
    energy = Functional(name).evaluate(rho, np.zeros((1, 3, 3)), pauli=thomas_fermi).energy
    assert energy == pytest.approx(Functional("pw92").evaluate(rho).energy, rel=1e-5)


def test_two_equal_spins_are_one_unpolarised_density():
    random, pbe = np.random.default_rng(0), Functional("PBE")
    rho, gradient = random.uniform(0.01, 2, (1, 20_000)), random.normal(size=(1, 3, 20_000))
    halves = pbe.evaluate(np.repeat(rho / 2, 2, axis=0), np.repeat(gradient / 2, 2, axis=0))
    assert np.allclose(halves.energy, pbe.evaluate(rho, gradient).energy, rtol=1e-12)


def test_the_share_of_exact_exchange():
    shares = {"pbe": 0, "pbe0": 0.25, "b3lyp": 0.2, "hf": 1, "hf+gga_c_lyp": 1, "tpssh": 0.1}
    assert {name: Functional(name).exact_exchange for name in shares} == pytest.approx(shares)


def test_range_separated_hybrids_have_their_published_fractions():
    assert Functional("CAM-B3LYP").exchange == pytest.approx((0.19, 0.65, 0.33))
    assert Functional("HSE06").exchange == pytest.approx((0.25, 0, 0.11))
    assert Functional("wB97X").exchange == pytest.approx((0.157706, 1, 0.3))
    assert Functional("wB97X-D4").exchange == pytest.approx((0.167, 1, 0.3))  # that of wB97X-V


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pbee", "Unknown functional 'pbee'"),
        ("lda_x+", "Unknown functional ''"),
        ("hyb_gga_xc_camy_b3lyp", "range-separated by Yukawa's kernel"),
        ("hyb_gga_xc_hse06+hyb_gga_xc_cam_b3lyp", "at different lengths"),
        ("pbe+u", "needs a Hubbard term.* --hubbard Ni=6.0"),
        ("gllb", "potential with no energy.* mbj"),
        ("mbj:9", "needs a c between"),
        ("lda-d4", "D4 has no parameters for 'lda'"),
        ("mgga_x_scanl", "'mgga_x_scanl' is not supported: it is a meta-GGA of the .* Laplacian"),
        ("mgga_x_scan+mgga_c_scan_rvv10", "non-local"),
        ("ms2", "only an exchange functional"),
        ("pbesl", "Did you mean pbesol"),
        ("gga_xc_b97_d", "needs a dispersion correction"),
        ("B97-3c", "needs a dispersion correction"),
        ("gga_xc_opbe_d", "needs a dispersion correction"),
        ("gga_xc_beefvdw", "needs a non-local correlation"),
        ("gga_x_optb88_vdw+lda_c_pw", "needs a non-local correlation"),
        ("B2PLYP", "needs second-order correlation"),
        ("gga_k_tfvw", "not supported"),
        ("lda_x_2d", "not supported"),
        ("gga_x_lb", "not supported"),
        ("xalpha", "needs an alpha"),
        ("xalpha:nan", "needs an alpha"),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(name, cause):
    with pytest.raises(InputError, match=cause):
        Functional(name)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("BLYP", "gga_x_b88+gga_c_lyp"),
        ("B-P86", "gga_x_b88+gga_c_p86"),
        ("SVWN", "lda_x+lda_c_vwn"),
        ("revPBE", "gga_x_pbe_r+gga_c_pbe"),
        ("RPBE", "gga_x_rpbe+gga_c_pbe"),
        ("PBEsol", "gga_x_pbe_sol+gga_c_pbe_sol"),
        ("PW91", "gga_x_pw91+gga_c_pw91"),
        ("OLYP", "gga_x_optx+gga_c_lyp"),
        ("B3PW91", "hyb_gga_xc_b3pw91"),
        ("HCTH-407", "gga_xc_hcth_407"),
    ],
)
def test_names_as_chemists_type_them(name, parts):
    assert Functional(name).parts == [(part, 1) for part in parts.split("+")]


# The enhancement of exchange in the limit of a large gradient is 1 + kappa, and at a small one
# 1 + mu s^2: Perdew et al. 1996 and 2008, Zhang and Yang 1998, Hammer et al. 1999.
@pytest.mark.parametrize(
    ("name", "kappa", "mu"),
    [("pbesol", 0.804, 10 / 81), ("revpbe", 1.245, 0.21951), ("rpbe", 0.804, 0.21951)],
)
def test_the_variants_of_pbe_have_their_published_constants(name, kappa, mu):
    exchange, s, rho = (
        Functional(Functional(name).parts[0][0]),
        np.array([1e-2, 1e3]),
        np.ones((1, 2)),
    )
    gradient = np.array([[2 * np.cbrt(3 * np.pi**2) * s]])
    factors = exchange.evaluate(rho, gradient).energy / Functional("lda_x").evaluate(rho).energy
    assert (factors - 1) / [s[0] ** 2, 1] == pytest.approx([mu, kappa], rel=1e-3)


@pytest.mark.parametrize("name", ["lda", "b3lyp", "r2scan", "mgga_x_tpss+gga_c_pbe"])
@pytest.mark.parametrize("spins", [1, 2])
def test_the_energy_alone_is_that_which_comes_with_the_derivatives(name, spins):
    x, functional = np.random.default_rng(0).uniform(-0.1, 1, (spins, 5, 99)), Functional(name)
    whole = functional.evaluate(x[:, 0], x[:, 2:], 0.0, x[:, 1]).energy
    assert functional.energy(x[:, 0], x[:, 2:], x[:, 1]) == pytest.approx(whole, rel=1e-13)


@pytest.mark.parametrize("name", ["pbe", "pbesol", "blyp", "bp86", "pw91", "r2scan", "tpss"])
def test_gradients_that_cancel_as_between_an_antiferromagnet_s_atoms(name):
    random, functional = np.random.default_rng(0), Functional(name)
    density = np.tile(random.uniform(0.001, 0.1, 200), (2, 1))
    gradient = random.normal(size=(3, 200)) * density[0]
    exact, near = (
        functional.evaluate(density, np.array([gradient, -x * gradient]), pauli=density)
        for x in (1, 1 + 1e-5)
    )
    assert exact.energy == pytest.approx(near.energy, rel=1e-4)
    assert exact.potential == pytest.approx(near.potential, rel=1e-3, abs=1e-5)
    assert np.isfinite(exact.flux).all()
