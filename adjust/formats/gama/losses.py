"""What gama-local XML cannot hold of a survey's model, and what becomes of each part."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adjust.exceptions import counted, listing
from adjust.formats.gama.writer_clusters import ELEMENT_OF_KIND
from adjust.network.model.model import Model
from adjust.network.model.rounds import like_rounds
from adjust.network.model.settings import Settings
from adjust.tables.labels import absent


def losses(model: Model, has_control: bool) -> Iterator[str]:
    survey = model.survey
    settings, observations = survey.settings, survey.observations
    used = observations.reason.codes < 0
    if shared := [model.sources.names[label] for label in np.unique(model.sources.label)]:
        yield (
            f"Gama has no shared errors, so these are left out: {listing(shared, 24)}. Each stdev is the reading's "
            "own error alone, and the network will look more precise than it is."
        )
    if model.parameters:
        estimated = listing(parameter.name for parameter in model.parameters)
        yield f"Gama cannot estimate {estimated}: each is taken as zero, so the coordinates will differ."
    if settings.certificates:
        yield (
            f"Gama has no certificates: the certified corrections of {listing(settings.certificates)} are added to "
            "the distances, and their uncertainty is left out."
        )
    if known := [name for name, one in survey.instruments.items() if one.additive_correction or one.scale_correction]:
        yield f"Gama has no instruments: the known corrections of {listing(known)} are added to the distances."
    weighted = np.any(survey.kinds.named("coordinate")[survey.kind] & used)
    if weighted and settings.variance == "aposteriori" and not settings.rescale_control:
        yield "Gama scales the sigmas of weighted control a posteriori too, so its sigmas will differ."
    if has_control:
        yield "Gama takes no control from an earlier result: its points are fixed, and their uncertainty is left out."
    if "atmosphere" in survey.corrections:
        yield "Gama has no weather: the distances are written with their atmospheric correction applied."
    elif not all(np.isnan(getattr(observations, name)).all() for name in ("temperature", "pressure", "humidity")):
        yield "Gama has no weather: its readings are left out, and the distances are unchanged."
    if "face" in survey.corrections:
        turned = counted(np.count_nonzero(survey.corrections["face"][used]), "reading")
        yield f"Gama has no faces: each one in face two is turned to face one ({turned})."
    yield from _earth(model)
    if geocentric := np.count_nonzero(survey.kinds.geocentric[survey.kind] & used):
        yield f"Gama has no geocentric vectors, so they are left out ({counted(geocentric // 3, 'vector')})."
    for kind in survey.kinds.among(survey.kind[used]):
        if kind.name not in ELEMENT_OF_KIND:
            fate = "left out"
            if kind.restated and kind not in survey.kinds.own:
                fate = f"written as the {kind.restated[0]} that says the same"
            count = counted(np.count_nonzero(survey.kinds.named(kind.name)[survey.kind[used]]), "reading")
            yield f"Gama has no kind '{kind.name}', so each is {fate} ({count})."
    if not used.all():
        yield (
            f"Gama cannot mark a reading as unused, so those are left out ({counted(np.sum(~used), 'reading')}); "
            f"the first is {observations.describe(int(np.argmin(used)))}."
        )
    columns = ("instrument", "reflector", "group", "target_setup", "back_setup")
    if labelled := [name for name in columns if np.any(getattr(observations, name).codes >= 0)]:
        yield f"Gama has no place for these names of a reading, so they are left out: {listing(labelled)}."
    if len(apart := like_rounds(replace(observations, file=absent(len(used))), survey.setup, used)):
        yield (
            "Gama cannot tell a new set-up from another round at the same station and height, so "
            f"{counted(len(apart), 'set-up')} will be read as rounds; the first has {observations.describe(apart[0])}."
        )
    if settings.power != Settings.power:
        yield f"Gama has no key for the power of its tests, so {settings.power:g} is left out."
    if (settings.units.length or "m") != "m":
        yield f"Gama's lengths are in metres, so they are converted from {settings.units.length}."


def _earth(model: Model) -> Iterator[str]:
    survey, earth = model.survey, model.earth
    settings, kinds = survey.settings, survey.kind[survey.observations.reason.codes < 0]
    vertical = survey.kinds.vertical[kinds].any()
    spatial = vertical or survey.kinds.named("slope")[kinds].any()
    reductions = {
        f"the map projection {settings.crs}": settings.crs,
        f"the scale factor {earth.scale_factor:.10g}": earth.scale_factor != 1,
        "the geoid": settings.crs and earth.geoid.any(),
        "the earth's curvature": earth.curvature and spatial,
        "the reference height": settings.reference_height and (settings.crs or spatial),
        f"refraction (k = {earth.refraction:g})": earth.refraction and vertical,
    }
    if lost := [name for name, applies in reductions.items() if applies]:
        yield (
            f"Gama's earth is flat, and the readings are written with no reduction for {listing(lost)}. "
            "So the coordinates will differ."
        )
    if not settings.crs and not np.isnan(survey.points.geoid).all():
        yield "Gama has no geoid heights, so they are left out. With no crs they have no effect."
