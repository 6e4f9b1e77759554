"""An EDM's calibration, as a network applies it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjust.arrays import Floats, Integers
from adjust.core.uncertain_values import UncertainValues
from adjust.exceptions import Cause, Log, counted, listing
from adjust.network.model.observations import Observations
from adjust.network.model.settings import Settings

ADDITIVE, SCALE = "additive_correction", "scale_correction"
# By order: the amplitudes of sin and cos(2π · order · reading / unit length).
CYCLIC = {order: (f"cyclic_sine_{order}", f"cyclic_cosine_{order}") for order in (1, 2)}
CORRECTIONS = (ADDITIVE, SCALE, *CYCLIC[1], *CYCLIC[2])


def correction_terms(quantities: tuple[str, ...], readings: Floats, unit_length: float | None) -> Floats:
    """What one unit of each quantity (columns) adds to each reading (rows)."""
    terms = {ADDITIVE: np.ones_like(readings), SCALE: readings}
    for order, (sine, cosine) in CYCLIC.items() if unit_length else ():
        phase = 2 * np.pi * order * readings / (unit_length or 1)
        terms |= {sine: np.sin(phase), cosine: np.cos(phase)}
    return np.array([terms[name] for name in quantities]).reshape(len(quantities), len(readings)).T


@dataclass(frozen=True)
class Certificate:
    corrections: UncertainValues
    identity: str
    serial: str | None
    reflector: str | None
    date: str | None
    # The shortest and the longest calibrated distance.
    span: tuple[float, float]
    unit_length: float | None
    traceability: list[dict[str, Any]]

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Certificate":
        errors = UncertainValues.from_plain(document["errors"])
        return cls(
            errors.only([name for name in CORRECTIONS if name in errors.quantities]),
            span=(float(document["range"][0]), float(document["range"][1])),
            **{
                key: document[key] for key in ("identity", "serial", "reflector", "date", "unit_length", "traceability")
            },
        )

    def without(self, quantity: str) -> "Certificate":
        rest = [name for name in self.corrections.quantities if name != quantity]
        return replace(self, corrections=self.corrections.only(rest))

    def terms(self, readings: Floats) -> Floats:
        return correction_terms(self.corrections.quantities, readings, self.unit_length)


def certified_corrections(
    name: str,
    settings: Settings,
    observations: Observations,
    rows: Integers,
    log: Log,
) -> Floats:
    """The corrections to these distances, all measured with the instrument `name`."""
    instrument, certificate, path = settings.instruments[name], settings.certificates[name], ("instruments", name)
    for error, quantity in (("additive", ADDITIVE), ("scale", SCALE)):
        if quantity not in certificate.corrections.quantities:
            continue
        if getattr(instrument, quantity):
            settings.refuse(log, (*path, quantity), "the certificate has this correction, so it would apply twice")
        if getattr(instrument, f"{error}_sigma"):
            cause = f"the certificate's uncertainty takes its place. To allow for drift, give {error}_drift_sigma"
            settings.refuse(log, (*path, f"{error}_sigma"), cause)
    if certificate.serial and instrument.serial != certificate.serial:
        settings.refuse(log, (*path, "serial"), f"the certificate is for the serial number {certificate.serial}")

    scaled = instrument.scale_sigma or instrument.scale_correction or "scale" in instrument.estimate
    if SCALE not in certificate.corrections.quantities and not scaled:
        log.warn(
            f"The certificate of '{name}' says nothing of its scale, which is taken as exact. Give a scale_sigma, "
            "and a scale_correction if one is known."
        )

    used = rows[observations.reason.codes[rows] < 0]
    reflectors = observations.reflector[used]
    others = [str(word) for word in reflectors.dropna().unique() if word != certificate.reflector]
    theirs = (
        f"the reflector '{certificate.reflector}'" if certificate.reflector else "a reflector that it does not name"
    )
    if others:
        log.doubt(
            f"The certificate of '{name}' is for {theirs}, but it measured to {listing(others)}. The additive "
            "correction belongs to the pair, and may be wrong by centimetres.",
            Cause.CONFLICT,
        )
    if reflectors.isna().any():
        log.note(f"Distances of '{name}' that name no reflector are taken as measured to {theirs}.")
    shortest, longest = certificate.span
    outside = used[(observations.value[used] < 0.99 * shortest) | (observations.value[used] > 1.01 * longest)]
    if len(outside):
        log.warn(
            f"The certificate of '{name}' covers {shortest:,.0f} to {longest:,.0f} m, and is extrapolated for "
            f"{counted(len(outside), 'distance')}; the first is {observations.describe(outside[0])}."
        )
    if not (instrument.additive_drift_sigma or instrument.scale_drift_sigma):
        log.note(f"No drift is allowed for since '{name}' was calibrated ({certificate.date or 'no date given'}).")
    return np.asarray(certificate.terms(observations.value[rows]) @ certificate.corrections.values)
