"""The errors that are estimated without being asked for: index and collimation, where face pairs show them."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from adjust.arrays import Mask
from adjust.keys import plain
from adjust.network.model.error_terms import INSTRUMENT_ERRORS
from adjust.network.model.settings import FIXED_INSTRUMENT
from adjust.network.model.sights import Sights
from adjust.network.model.survey import Survey

FEWEST_PAIRS = 3


def unasked_errors(survey: Survey, among: Mask | bool = True) -> Iterator[tuple[str, str]]:
    """The instrument and the error, for each with no stated sigma that has enough pairs `among` these readings."""
    sights = Sights(survey)
    if not sights.face_two.any():
        return
    for number, (name, instrument) in enumerate(survey.instruments.items()):
        for error, term in INSTRUMENT_ERRORS.items():
            stated = getattr(instrument, f"{error}_sigma") is not None or error in instrument.estimate
            if term.paired_in and not stated and name != FIXED_INSTRUMENT:
                chosen = survey.kinds.named(*term.paired_in)[survey.kind] & (survey.instrument == number) & among
                if sights.face_pairs(chosen) >= FEWEST_PAIRS:
                    yield name, error


def without_foreign_unknowns(survey: Survey, foreign_files: Collection[str]) -> Survey:
    """Gama and STAR*NET input gains no unknowns, so a sigma of zero is stated where its face pairs would add one.

    That sigma is among the given keys, and so it goes with the readings into a copy or a converted project.
    """
    file, settings = survey.observations.file, survey.settings
    foreign = np.array([name in foreign_files for name in file.categories])
    if not foreign.any():
        return survey
    native = set(unasked_errors(survey, ~foreign[file.codes]))
    for name, error in [found for found in unasked_errors(survey) if found not in native]:
        given, zero = plain(settings.given), {f"{error}_sigma": 0.0}
        given.setdefault("instruments", {}).setdefault(name, {})[f"{error}_sigma"] = "0 arcsec"
        changed = {name: replace(survey.instruments[name], **zero)}  # type: ignore[arg-type]
        settings = replace(settings, given=given, instruments={**settings.instruments, **changed})
        survey = replace(survey, settings=settings, instruments=survey.instruments | changed)
    return survey
