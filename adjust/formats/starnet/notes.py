"""The defaults that were taken in place of STAR*NET's project options, for the report."""

from adjust.exceptions import counted
from adjust.formats.starnet.job import StarnetJob
from adjust.network.input.content import Content

# By the job's key: the default, its words, and how to state another.
_DEFAULTS = {
    "length": ("m", "Lengths", "metres", "--length-unit, .UNITS"),
    "north_first": (True, "Coordinates", "north, east", ".ORDER EN"),
    "at_first": (True, "The stations of angles", "At-From-To", ".ORDER FromAtTo"),
}
_COUNTED = {
    "fixed": ("observation", "Fixed observations are held with a sigma of 0.001″ or 0.001 mm: {}."),
    "free": ("observation", "Free observations are left out of the adjustment: {}."),
    "zero": ("value", "A standard error of 0 is taken as fixed: {}."),
    "backsight": ("angle", "An angle from the backsight to itself says nothing, and is passed over: {}."),
    "turned": ("angle", "An angle to or from a traverse's fixed bearing is adjusted as an azimuth: {}."),
    "reduced": ("line", "Under .3REDUCE distances are made horizontal, and verticals are not adjusted: {}."),
    "no heights": ("sight", "With no HI/HT, both are taken as 0: {}."),
    "covariances": ("vector", "G2 and G3 are taken as variances and covariances in m² (.GPS WEIGHT): {}."),
    "aliases": ("name", "Under .ALIAS, another name is taken for its station: {}."),
    "levelled": ("line", "The third field of L is taken as a length, not as turns: {}."),
}


def add_notes(job: StarnetJob, content: Content) -> None:
    used = job.used
    for key, (default, subject, words, remedy) in _DEFAULTS.items():
        if not used[key] or (key == "length" and job.settings.units.length):
            continue
        if set(job.stated[key]) - {default}:
            content.log.doubt(
                f"{subject} in {job.file} are taken as {words} where no option covers them, though other lines are "
                f"stated otherwise ({remedy})."
            )
        else:
            content.log.note(f"{subject} in {job.file} are taken as {words} ({remedy}).")
    if used["3D sights"]:
        content.log.note(f"{job.file} has 3D sights, and they are adjusted in 3D (.3REDUCE makes them 2D).")
    content.log.notes += [text.format(counted(used[key], noun)) for key, (noun, text) in _COUNTED.items() if used[key]]
    if used["levelled"] and used["like turns"] == used["levelled"]:
        content.log.warn(
            "The lengths of the L lines are all small whole numbers. If they count turns, give level_sigma as the "
            "sigma of one turn × 31.62, or × 57.28 where lengths are in feet."
        )
    if used["prism in mm"]:
        content.log.warn(f".PRISM is taken as millimetres, and added to {counted(used['prism in mm'], 'distance')}.")
    if used["prism in units"]:
        content.log.doubt(
            f"A .PRISM below 1 is taken in the file's unit of length, not in millimetres, and added to "
            f"{counted(used['prism in units'], 'distance')}."
        )
    if job.project and used["other dimension"]:
        content.log.warn(
            f"{job.file} is a {job.project.dimension} adjustment, which has no use for "
            f"{counted(used['other dimension'], 'observation')}. They are listed as free."
        )
    if used["steep"] > used["zeniths"] / 2:
        content.log.doubt(
            f"Most sights in {job.file} are steeper than 60°. Their verticals are read as zenith angles; if they are "
            "height differences (.DELTA ON) or counted from the horizon, the result is wrong."
        )
    if used["ellipsoidal"] and used["orthometric"]:
        content.log.refuse("both ellipsoidal and orthometric heights are held; give all in one system", job.file)
