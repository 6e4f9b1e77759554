"""A job checked against its procedure, with its readings corrected and reduced by the network code."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjust.calibration.baseline import Pillars
from adjust.calibration.job import Job, JobSettings
from adjust.calibration.lines import Lines, reduce_lines
from adjust.exceptions import Log, counted, listing
from adjust.network.model.certificate import ADDITIVE, SCALE
from adjust.network.model.errors import Sources, errors_of
from adjust.network.model.points import Points
from adjust.network.model.settings import DEFAULT_INSTRUMENT, Instrument
from adjust.network.model.survey import Survey, prepare
from adjust.tables.labels import labels

# The procedures that each key serves. Given to another, it would silently do nothing.
_ADJUSTING = ("full", "baseline", "instrument")
_SERVES: dict[tuple[str, ...], tuple[str, ...]] = {
    **{(key,): () for key in ("axes", "curvature", "refraction", "crs", "heights", "azimuths", "geoid")},
    **{("tests", key): _ADJUSTING for key in ("other_s", "other_dof", "expected_correction")},
    **{("tests", key): ("instrument",) for key in ("specification", "decision_rule")},
    ("tests", "permitted_deviation"): ("simplified",),
    **{(key,): () for key in ("centring", "point_order", "scale_factor")},
    ("unit_length",): ("instrument",),
    ("baseline",): ("instrument", "simplified"),
    ("shared",): _ADJUSTING,
}
# Weights alike, for readings whose sigma only their residuals tell.
_UNIT_WEIGHT = (1e-3, 0.0)


@dataclass(frozen=True)
class Prepared:
    settings: JobSettings
    name: str
    instrument: Instrument
    survey: Survey
    sources: Sources
    lines: Lines
    pillars: Pillars
    reference_height: float | None
    reflector: str | None
    sigma_stated: bool
    rescale: bool
    traceability: list[dict[str, Any]]
    dofs: dict[str, float]
    log: Log


def prepare_job(job: Job) -> Prepared:
    log, settings, observations = Log(), job.settings, job.observations
    procedure = settings.chosen_procedure
    _check_keys(settings, log)
    observations.check(log)
    observations.flag(
        log, ~observations.kinds.electronic[observations.kind], "a calibration takes only `distance` and `slope`"
    )
    used = observations.reason.codes < 0
    if not used.any() and not log.found:
        settings.refuse(log, ("observations",), "no reading is in use")
    log.raise_any()
    log.notes += job.notes

    ((name, instrument),) = (settings.instruments or {DEFAULT_INSTRUMENT: Instrument()}).items()
    _check_instrument(settings, name, instrument, log)
    sigma_stated = instrument.distance_sigma is not None or not np.isnan(observations.sigma[used]).all()
    estimated = {"instrument": ("additive", "scale"), "simplified": ()}.get(procedure, ("additive",))
    drift = 0.0 if estimated else instrument.additive_drift_sigma
    instrument = replace(instrument, estimate=estimated, additive_drift_sigma=drift)
    if settings.reflector:
        codes, words = (
            observations.reflector.codes.astype(int) + 1,
            [settings.reflector, *observations.reflector.categories],
        )
        observations = replace(observations, reflector=labels(codes, words))
    if not sigma_stated:
        instrument = replace(instrument, distance_sigma=_UNIT_WEIGHT)
    # A new zero-point correction replaces the certified one, and its drift.
    certificates = {key: old.without(ADDITIVE) if estimated else old for key, old in settings.certificates.items()}
    settings = replace(settings, instruments={name: instrument}, certificates=certificates)
    survey = prepare(Points.concatenate([]), observations, settings, log)
    log.raise_any()
    sources, _ = errors_of(survey, log, place="laboratory")
    if not used.all():
        log.warn(f"Left out, as marked not used: {counted(np.count_nonzero(~used), 'reading')}.")

    stored = job.baseline.pillars if job.baseline else Pillars()
    pillars = Pillars(stored.height | job.pillars.height, stored.offset | job.pillars.offset)
    height = _reference_height(job, pillars, bool(survey.kinds.named("slope")[survey.kind[used]].any()), log)
    reflectors = list(dict.fromkeys([*filter(None, [settings.reflector]), *observations.reflector[used].dropna()]))
    if len(reflectors) > 1:
        settings.refuse(log, ("reflector",), f"a job calibrates one reflector, but it has {listing(reflectors)}")
    rescale = not sigma_stated or settings.given.get("variance", "aposteriori" * (procedure == "full")) == "aposteriori"
    if not sigma_stated and settings.given.get("variance") == "apriori":
        settings.refuse(log, ("variance",), "a priori sigmas need a distance_sigma")
    lines = reduce_lines(survey, pillars, height or 0.0, log)
    links = [link for source in (job.baseline, *certificates.values()) if source for link in source.traceability]
    if later := [link["date"] for link in links if settings.date and (link["date"] or "") > settings.date]:
        log.warn(f"This job is dated {settings.date}, but rests on a certificate of {later[0]}.")
    inherited = [old.corrections for old in certificates.values()] + ([job.baseline.positions] if job.baseline else [])
    dofs = {name: dof for traced in inherited for name, dof in traced.dofs.items()}
    reflector = reflectors[0] if reflectors else None
    return Prepared(
        settings,
        name,
        instrument,
        survey,
        sources,
        lines,
        pillars,
        reference_height=height,
        reflector=reflector,
        sigma_stated=sigma_stated,
        rescale=rescale,
        traceability=links,
        dofs=dofs,
        log=log,
    )


def _check_keys(settings: JobSettings, log: Log) -> None:
    procedure = settings.chosen_procedure
    for path, served in _SERVES.items():
        if (
            path[-1] in (settings.given.get(path[0], {}) if len(path) > 1 else settings.given)
            and procedure not in served
        ):
            settings.refuse(log, path, f"this key has no part in the procedure '{procedure}'")
    if procedure in ("instrument", "simplified") and not settings.baseline.file:
        settings.refuse(log, ("procedure",), 'it needs known lengths, as in baseline = "baseline.nc"')
    if procedure == "simplified" and not settings.tests.permitted_deviation:
        settings.refuse(log, ("procedure",), "it needs a permitted_deviation under [tests]")
    if settings.tests.other_dof and not settings.tests.other_s:
        settings.refuse(log, ("tests", "other_dof"), "it needs other_s")
    if "decision_rule" in settings.given.get("tests", {}) and not settings.tests.specification:
        settings.refuse(log, ("tests", "decision_rule"), "it needs a specification")
    if len(settings.instruments) > 1:
        settings.refuse(log, ("instruments",), "a job has one instrument; give each a job of its own")


def _check_instrument(settings: JobSettings, name: str, instrument: Instrument, log: Log) -> None:
    procedure, path = settings.chosen_procedure, ("instruments", name)
    found = {"instrument": (ADDITIVE, SCALE, "certificate"), "simplified": ()}.get(procedure, (ADDITIVE,))
    for key in found:
        if getattr(instrument, key):
            settings.refuse(log, (*path, key), "this job finds the correction to the raw readings; remove it")
    if instrument.estimate and set(instrument.estimate) != {key.partition("_")[0] for key in found[:2]}:
        settings.refuse(log, (*path, "estimate"), f"the procedure '{procedure}' decides what is estimated")
    certified = name in settings.certificates and SCALE in settings.certificates[name].corrections.quantities
    stated = "scale_sigma" in settings.given.get("instruments", {}).get(name, {})
    if procedure == "baseline" and not (certified or stated):
        cause = "the baseline takes its scale from this instrument, which needs a scale_sigma or a certificate"
        settings.refuse(log, path, cause)


def _reference_height(job: Job, pillars: Pillars, sloping: bool, log: Log) -> float | None:
    settings = job.settings
    stated = settings.metres(settings.reference_height) if settings.reference_height else None
    certified = job.baseline.reference_height if job.baseline else None
    if stated is not None and certified is not None and abs(stated - certified) > 1e-3:
        settings.refuse(log, ("reference_height",), f"the baseline is certified at {certified:g} m")
    height = certified if stated is None else stated
    if height is None and sloping and pillars.height:
        if job.baseline:
            cause = "slope distances need the reference_height at which the baseline's lengths hold"
            settings.refuse(log, ("baseline",), cause)
        height = round(float(np.mean(list(pillars.height.values()))), 3)
        log.note(f"Lengths are reduced to the pillars' mean height, {height:g} m (reference_height).")
    return height
