"""The variables of a result's Dataset, with their units and long names."""

_MIXED = "m or rad"

POINT_VARIABLES = {
    "point": ("", "point"),
    "e": ("m", "east"),
    "n": ("m", "north"),
    "h": ("m", "height"),
    "sigma_e": ("m", "standard deviation of east"),
    "sigma_n": ("m", "standard deviation of north"),
    "sigma_h": ("m", "standard deviation of height"),
    "cov_en": ("m2", "covariance of east and north"),
    "cov_eh": ("m2", "covariance of east and height"),
    "cov_nh": ("m2", "covariance of north and height"),
    "ellipse_major": ("m", "semi-major axis of the standard ellipse"),
    "ellipse_minor": ("m", "semi-minor axis of the standard ellipse"),
    "ellipse_azimuth": ("rad", "azimuth of the standard ellipse's major axis"),
    "confidence_major": ("m", "semi-major axis of the confidence ellipse"),
    "confidence_minor": ("m", "semi-minor axis of the confidence ellipse"),
    "confidence_h": ("m", "half the confidence interval of height"),
    "confidence_radius": ("m", "radius of the confidence circle"),
    "fix": ("", "fixed components"),
    "datum": ("", "components whose least change settles the datum"),
    "description": ("", "what the input says that the point is"),
}

OBSERVATION_VARIABLES = {
    "kind": ("", "kind of observation"),
    "component": ("", "component of a vector or an observed position"),
    "from": ("", "station"),
    "to": ("", "target"),
    "back": ("", "backsight of an angle"),
    "id": ("", "the input's own name for the observation"),
    "instrument": ("", "instrument"),
    "observed": (_MIXED, "raw reading"),
    "face_correction": ("rad", "correction from face two to face one"),
    "instrument_correction": ("m", "known additive and scale corrections"),
    "atmosphere_correction": ("m", "first-velocity correction"),
    "refraction_correction": ("rad", "correction for refraction"),
    "earth_correction": (_MIXED, "correction for curvature and height"),
    "grid_correction": (_MIXED, "correction for the map projection"),
    "mistake_correction": (_MIXED, "exact correction of a mistake, such as half a turn"),
    "control_correction": (_MIXED, "correction for the shared errors that the control has estimated"),
    "reduced": (_MIXED, "reading with all corrections"),
    "residual": (_MIXED, "reduced less computed"),
    "own_residual": (_MIXED, "residual less the estimated shared errors"),
    "sigma": (_MIXED, "standard deviation of the reading's own error, by which it is weighted"),
    "redundancy": ("1", "redundancy number"),
    "w": ("1", "standardised residual"),
    "tau": ("1", "w over the root of the variance factor"),
    "estimated_blunder": (_MIXED, "the reading's error, as all other readings estimate it"),
    "detectable_bias": (_MIXED, "minimal detectable bias"),
    "bias_shift": ("m", "largest shift of the reading's own points by a bias of the detectable size"),
    "bias_to_noise": ("1", "bound on what that bias does to any coordinate, in its standard deviations"),
    "robust_weight": ("1", "factor by which a robust adjustment has cut the weight"),
    "used": ("", "whether the reading is in the adjustment"),
    "reason": ("", "why the reading is left out"),
    "file": ("", "input file"),
    "line": ("", "line in the input file"),
}

PARAMETER_VARIABLES = {
    "parameter": ("", "estimated error or orientation"),
    "parameter_value": ("m, rad or 1", "value"),
    "parameter_sigma": ("m, rad or 1", "standard deviation"),
    "parameter_sigma_with_shared": (
        "m, rad or 1",
        "standard deviation with the replaced shared error on top",
    ),
    "parameter_unit": ("", "unit of the value"),
    "parameter_station": ("", "station of an orientation"),
}

_SUBJECT = {
    "kind": ("", "kind of observation, or control"),
    "from": ("", "station, or the control point"),
    "to": ("", "target"),
    "back": ("", "backsight of an angle"),
    "file": ("", "input file"),
    "line": ("", "line in the input file"),
    **{
        f"error_{axis[0]}": ("m", f"estimated error in {axis}: observed or given, minus true")
        for axis in ("east", "north", "height")
    },
}

_GROUP_TEST = _SUBJECT | {
    "dof": ("1", "components that the other readings check"),
    "statistic": ("1", "weighted squares that an error in these components would explain"),
    "critical_value": ("1", "bound on the statistic"),
    "suspect": ("", "whether the statistic is beyond its bound"),
}

_BLUNDER = _SUBJECT | {
    "action": ("", "removed, released, estimated, corrected or down-weighted; or else left in, or not located"),
    "size": (_MIXED, "estimated error; its length if it has several components"),
    "sigma": (_MIXED, "standard deviation of the size"),
    "rivals": ("", "what would explain the residuals about as well"),
    "quantity": ("", "what the size is: length, angle, ratio or number"),
    "description": ("", "the finding in words"),
}

_MISCLOSURE = {
    "kind": ("", "kind of misclosure"),
    "points": ("", "route"),
    "instrument": ("", "instrument of a face pair"),
    "value": (_MIXED, "misclosure"),
    "sigma": (_MIXED, "standard deviation of the misclosure"),
    "constant": ("rad", "part of a face pair that the instrument's collimation or index error explains"),
    "w": ("1", "standardised misclosure, without the constant part"),
    "suspect": ("", "whether it is too large, at the level of all misclosures together"),
    "file": ("", "input file of the first reading"),
    "line": ("", "line of the first reading"),
}

_VARIANCE_COMPONENT = {
    "instrument": ("", "instrument"),
    "kind": ("", "kind of observation"),
    "group": ("", "group"),
    "part": ("", "part of the sigma: all, constant, ppm or per km"),
    "readings": ("1", "number of readings"),
    "redundancy": ("1", "degrees of freedom of those readings"),
    "factor": ("1", "estimated sigma over the stated one"),
    "factor_sigma": ("1", "standard deviation of the factor"),
    "stated": ("m, rad or 1", "stated sigma, where all the readings have the same"),
    "value": ("m, rad or 1", "estimated sigma"),
    "sigma": ("m, rad or 1", "standard deviation of the estimated sigma"),
    "unit": ("", "unit of the sigmas"),
    "remark": ("", "what limits the estimate"),
}

_DOUBT = {
    "cause": ("", "why the result is in doubt"),
    "subject": ("", "what is in doubt"),
    "warning": ("", "the warning that tells of it, if it has one of its own"),
}

_GIVEN_POINT = {"id": ("", "point whose given coordinates are not held")} | {
    f"error_{axis[0]}": ("m", f"given less adjusted {axis}") for axis in ("east", "north", "height")
}

_OWN_UNIT = "m, rad, 1 or a sensor's unit"
_SHARED_ERROR = {
    "value": (_OWN_UNIT, "estimated error: observed or given, minus true"),
    "sigma": (_OWN_UNIT, "standard deviation after the adjustment"),
    "stated_sigma": (_OWN_UNIT, "standard deviation as it was stated"),
    "unit": ("", "unit of the value and its sigmas"),
    "w": ("1", "the estimate over its own scatter"),
    "suspect": ("", "whether the error is too large for its stated sigma"),
}

# Stored results of the first release lack these.
LATER_COLUMNS = (
    *("confidence_major", "confidence_minor", "confidence_h", "confidence_radius"),
    *("own_residual", "description"),
)

COVARIANCE = ("products of m, rad and 1", "covariance of the unknowns, D(ΔY)")
# A result has these tables only if they have rows.
FINDINGS = {
    dimension: {f"{dimension}_{name}": entry for name, entry in variables.items()}
    for dimension, variables in (
        ("blunder", _BLUNDER),
        ("mistake", _BLUNDER),
        ("group_test", _GROUP_TEST),
        ("misclosure", _MISCLOSURE),
        ("variance_component", _VARIANCE_COMPONENT),
        ("given_point", _GIVEN_POINT),
        ("doubt", _DOUBT),
    )
}
FINDINGS["shared_error"] = {"shared_error": ("", "shared error")} | {
    f"shared_error_{name}": entry for name, entry in _SHARED_ERROR.items()
}
TABLES = {"point": POINT_VARIABLES, "observation": OBSERVATION_VARIABLES, "parameter": PARAMETER_VARIABLES} | FINDINGS
