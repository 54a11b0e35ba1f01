"""The names that chemists give to functionals, and the parts in libxc that they stand for."""

import re
from contextlib import suppress
from difflib import get_close_matches
from itertools import product

from parks.errors import InputError
from parks.physics.xc import libxc

EXACT_EXCHANGE = "hf"
CHAI = "chai"
"""The model of dispersion that is part of wB97X-D."""

# Keys are in lower case, with no hyphen or underscore.
_ALIASES = {
    name: parts
    for names, parts in {
        "lda lsda svwn svwn5 vwn vwn5": "lda_x+lda_c_vwn",
        "svwnrpa": "lda_x+lda_c_vwn_rpa",
        "pz pz81 spz ldapz": "lda_x+lda_c_pz",
        "pw92 spw92 pwlda ldapw": "lda_x+lda_c_pw",
        "pbe pbepbe": "gga_x_pbe+gga_c_pbe",
        "pbesol": "gga_x_pbe_sol+gga_c_pbe_sol",
        "revpbe": "gga_x_pbe_r+gga_c_pbe",
        "rpbe": "gga_x_rpbe+gga_c_pbe",
        "pw91 pw91pw91": "gga_x_pw91+gga_c_pw91",
        "am05": "gga_x_am05+gga_c_am05",
        "wc": "gga_x_wc+gga_c_pbe",
        "blyp": "gga_x_b88+gga_c_lyp",
        "bp86 bp": "gga_x_b88+gga_c_p86",
        "bpw91": "gga_x_b88+gga_c_pw91",
        "bpbe": "gga_x_b88+gga_c_pbe",
        "olyp": "gga_x_optx+gga_c_lyp",
        "opbe": "gga_x_optx+gga_c_pbe",
        "mpwpw mpwpw91": "gga_x_mpw91+gga_c_pw91",
        "tpss tpsstpss": "mgga_x_tpss+mgga_c_tpss",
        "revtpss": "mgga_x_revtpss+mgga_c_revtpss",
        "scan": "mgga_x_scan+mgga_c_scan",
        "rscan": "mgga_x_rscan+mgga_c_rscan",
        "r2scan r²scan": "mgga_x_r2scan+mgga_c_r2scan",
        "m06l": "mgga_x_m06_l+mgga_c_m06_l",
        "mn15l": "mgga_x_mn15_l+mgga_c_mn15_l",
        "scan0": "hyb_mgga_x_scan0+mgga_c_scan",
        "m06": "hyb_mgga_x_m06+mgga_c_m06",
        "m062x": "hyb_mgga_x_m06_2x+mgga_c_m06_2x",
        "m11": "hyb_mgga_x_m11+mgga_c_m11",
        "mn15": "hyb_mgga_x_mn15+mgga_c_mn15",
        "hf hartreefock": EXACT_EXCHANGE,
        "pbe0 pbe1pbe": "hyb_gga_xc_pbeh",
        "b3lyp": "hyb_gga_xc_b3lyp",
        "bhlyp bhandhlyp": "hyb_gga_xc_bhandhlyp",
        "camb3lyp": "hyb_gga_xc_cam_b3lyp",
        "wb97x": "hyb_gga_xc_wb97x",
        "wb97xv": "hyb_gga_xc_wb97x_v",
        "wb97mv": "hyb_mgga_xc_wb97m_v",
        "b97mv": "mgga_xc_b97m_v",
        "hse06 hse hseh1pbe": "hyb_gga_xc_hse06",
    }.items()
    for name in names.split()
}
# With a damping of dispersion these names stand for another fit: its part in libxc, and its
# parameters' name. wB97X-D3 is Lin, Li, Mao and Chai's, J. Chem. Theory Comput. 9, 263. With D3(BJ)
# or D4 it is wB97X-V, with the correction in place of VV10 (Najibi and Goerigk, ibid. 14, 5725).
_REFITTED = {
    "b97": dict.fromkeys(["d3bj", "d3zero", "d4"], ("gga_xc_b97_d", "b97d")),
    "wb97x": dict.fromkeys(["d3bj", "d4"], ("hyb_gga_xc_wb97x_v", "wb97x"))
    | {"d3zero": ("hyb_gga_xc_wb97x_d3", "wb97x"), CHAI: ("hyb_gga_xc_wb97x_d", "wb97x")},
    "wb97m": dict.fromkeys(["d3bj", "d4"], ("hyb_mgga_xc_wb97m_v", "wb97m")),
}
# B3LYP has one set of parameters, whichever fit to the electron gas it takes.
_SAME_PARAMETERS = dict.fromkeys(["b3lyp3", "b3lyp5", "hybggaxcb3lyp3", "hybggaxcb3lyp5"], "b3lyp")
_CHOICES = (
    "Use a name such as lda, pbe, pbesol, r2scan, hf, pbe0, b3lyp, wb97x, pbe-d3 or xalpha:0.7, "
    "or libxc's names, joined by '+', such as gga_x_b88+gga_c_lyp."
)
_WHOLE = "gga_xc_", "hyb_gga_xc_", "lda_xc_", "mgga_xc_", "hyb_mgga_xc_"
# libxc has only the local part of these, and no flag to say so. By what they lack.
_INCOMPLETE = {
    "a dispersion correction of its own, and parks adds only D3 and D4": (
        r"[-_+]d[234]?[-_(]?(bj|zero|0)?\)?$|(?<=[a-z0-9]{3})d[34](bj)?$|^b97d$|3c$|s12[gh]$"
    ),
    "a non-local correlation that parks lacks": r"vdw|rvv10|[-_]nl$|c09x$|lv_rpw86$",
    "second-order correlation, which parks lacks": (
        r"b2(gp|k|t|nc)?[-_]?plyp|mpw2plyp|[-_]dh$|qidh$|pbe0?[-_]2$|dsd"
    ),
}


def split_dispersion(name: str) -> tuple[str, list[str]]:
    """Return a lower-case `name` without any ending for dispersion, and the models it may mean.

    A plain -d3 has Becke and Johnson's damping, unless the functional was made for zero damping.
    """
    if _key(name) in ("wb97xd", "hybggaxcwb97xd"):
        return "wb97x", [CHAI]
    found = re.fullmatch(r"(.+?)\s*[-_+]?(?:d4|d3[-_]?(?:\(?(bj|zero|0)\)?)?)", name)
    if not found or name.endswith("d4"):
        return (found[1], ["d4"]) if found else (name, [])
    base = "wb97x" if found[1] == "hyb_gga_xc_wb97x" and not found[2] else found[1]
    if found[2] is None:
        return base, ["d3zero"] if _key(base) == "wb97x" else ["d3bj", "d3zero"]
    return base, ["d3bj" if found[2] == "bj" else "d3zero"]


def names_for_dispersion(name: str, model: str) -> list[str]:
    """Return the names under which a functional's parameters of a `model` may be listed."""
    if model in _REFITTED.get(key := _key(name), {}):
        return [_REFITTED[key][model][1]]
    parts = _ALIASES.get(key := _SAME_PARAMETERS.get(key, key), name)
    return [name, key, *(a for a in _ALIASES if _ALIASES[a] == parts and a not in _REFITTED)]


def refitted(name: str, model: str) -> str | None:
    """Return libxc's name for the fit that a functional's name stands for with a `model`."""
    return _REFITTED.get(_key(name), {}).get(model, [None])[0]


def _key(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).replace("\N{GREEK SMALL LETTER OMEGA}", "w")


def becke_johnson(name: str) -> float | None:
    """Return the c in a lower-case `name` for Tran and Blaha's potential, 0 if none; else None."""
    family, given, parameter = name.partition(":")
    if _key(family) not in ("mbj", "tbmbj", "tb09", "mbjlda", "mggaxtb09"):
        return None
    with suppress(ValueError):
        if not given or 0.5 <= float(parameter) <= 3:
            return float(parameter or 0)
    raise InputError(f"'{name}' needs a c between 0.5 and 3, as in mbj:1.3, or none.")


def parts_of(name: str) -> list[tuple[str, float]]:
    """Return the libxc names that a lower-case `name` stands for, each with its factor."""
    family, _, parameter = name.partition(":")
    if family.replace("-", "") == "xalpha":
        with suppress(ValueError):
            if 0 < (alpha := float(parameter)) <= 2:
                return [("lda_x", 1.5 * alpha)]  # Slater exchange is alpha = 2/3
        raise InputError(f"'{name}' needs an alpha between 0 and 2, as in xalpha:0.7.")
    parts = [part.strip() for part in _ALIASES.get(_key(name), name).split("+")]
    for lack, pattern in _INCOMPLETE.items():
        if any(re.search(pattern, part) for part in (name, *parts)):
            raise unsupported(name, f"it needs {lack}")
    if re.search(r"\+ ?u\b", name):
        raise InputError(
            f"'{name}' needs a Hubbard term for each element. For a crystal, write it as in "
            "--xc pbe --hubbard Ni=6.0."
        )
    if re.search(r"mbj|tb09|bj06|gllb", name):
        raise InputError(
            f"'{name}' is a potential with no energy. The one such that parks has is mbj: give it "
            "alone, for a crystal."
        )
    for part in (part for part in parts if len(parts) > 1 and _is_whole(part)):
        raise InputError(
            f"Cannot join '{part}' to others with '+': it is a whole functional. Give it alone, "
            "or join libxc's names, as in gga_x_b88+gga_c_lyp."
        )
    return [(_in_libxc(part, alone=len(parts) == 1), 1.0) for part in parts]


def _is_whole(part: str) -> bool:
    return part != EXACT_EXCHANGE and _key(part) in _ALIASES and libxc.number_of(part) is None


def _in_libxc(name: str, alone: bool) -> str:
    """Return libxc's name for one of its own, or for a short one such as x3lyp that is `alone`."""
    stems = dict.fromkeys([name.replace("-", "_"), name.replace("-", "")]) if alone else {}
    for full in (name, *(prefix + stem for prefix in _WHOLE for stem in stems)):
        if full == EXACT_EXCHANGE or libxc.number_of(full) is not None:
            return full
    for stem, kind in product(stems, ("mgga_x_", "hyb_mgga_x_")):
        if libxc.number_of(f"{kind}{stem}") is not None:
            raise InputError(
                f"'{name}' names only an exchange functional in libxc. Give it with its "
                f"correlation, as {kind}{stem}+mgga_c_..."
            )
    close = get_close_matches(name, _ALIASES, n=1, cutoff=0.75) if alone else []
    raise InputError(
        f"Unknown functional '{name}'. " + (f"Did you mean {close[0]}?" if close else _CHOICES)
    )


def unsupported(name: str, reason: str) -> InputError:
    """Return the refusal of a functional for a `reason`."""
    return InputError(f"The functional '{name}' is not supported: {reason}. {_CHOICES}")
