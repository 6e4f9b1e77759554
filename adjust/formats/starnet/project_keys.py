"""A STAR*NET project's options as the keys of a project, and as the defaults under which its data files are read."""

import re
from collections.abc import Mapping
from typing import Any

from adjust import units
from adjust.exceptions import Cause, Log, listing
from adjust.formats.starnet.options import LENGTHS, Options, Project
from adjust.formats.starnet.project_file import ProjectFile, ProjectSection
from adjust.network.model.reductions import RADIUS
from adjust.network.model.settings import DEFAULT_INSTRUMENT, FIXED_INSTRUMENT

_ANGLES = {"angle_std_err": "angle_sigma", "direction_std_err": "direction_sigma"}
_ANGLES |= {"azimuth_std_err": "azimuth_sigma", "zenith_std_err": "zenith_sigma"}
_CENTRING = {"instrument_centering_error": "centring_sigma", "target_centering_error": "target_centring_sigma"}
_CENTRING |= {"vertical_centering_error": "height_sigma"}
# By the start of STAR*NET's name for a UTM zone: the EPSG code of zone 0, and the last zone of that series.
_UTM = {"UTM83": (26900, 23), "UTM27": (26700, 22)}
# Sections and keys that shape only what STAR*NET writes, or how it iterates.
_OUTPUT_SECTION = re.compile("list|plot|dxf|kml|xml|output|export|file|report|view|window|print|point|ground")
_OUTPUT_KEY = re.compile(
    "list|plot|output|decimal|precision|format|label|desc|comment|toler|converge|iteration|propagation|^fixed_|longitude|"
    "^auto|blunder"
)
# What the name of a key that changes results is likely to contain.
_WEIGHTY = re.compile(
    "scale|datum|elev|height|geoid|defl|center|std_err|weight|factor|ppm|edm|prism|transform|rotat|refract|curv|"
    "radius|reduc|unit|order|mode"
)


class ProjectKeys:
    """`flags` are the user's own keys. `log` takes the notes, and the file's own log the faults."""

    def __init__(self, file: ProjectFile, flags: Mapping[str, Any], log: Log) -> None:
        self._file, self._flags, self._log = file, flags, log
        self._options = options = file.section("adjustment")
        dimension = options.choice(
            "adjustment_type", {"2D": "2D", "3D": "3D", "Lev": "LEV", "Level": "LEV", "1D": "LEV"}
        )
        self._length = options.choice("linear_units", {name.title(): unit for name, unit in LENGTHS.items()})
        angle = options.choice("angle_output_units", {"DMS": "dms", "GONS": "gon", "GRADS": "gon"})
        self._metres, self._small_angle = units.size_of(self._length, "length"), "mgon" if angle == "gon" else "arcsec"
        usual = self._length in ("m", "ft", "us-ft")
        self.keys: dict[str, Any] = {"title": file.name, "centring": "independent"}
        self.keys["units"] = {"length": self._length if usual else "m", "angle": angle}
        self._confidence()
        self.is_grid = options.choice("local_or_grid_adjustment", {"0": False, "1": True})
        self._earth(dimension)

        own, weights = file.section("instrument"), dict[str | None, tuple[float, float]]()
        per_turn = own.choice("level_section_type", {"Length": False, "Turns": True, "Turn": True}, needed=False)
        # level_std_err is for a line one unit long, or for one turn.
        level = own.number("level_std_err") * (self._metres if per_turn else (1000 * self._metres) ** 0.5)
        self.keys["instruments"] = {}
        for name, section in ((DEFAULT_INSTRUMENT, own), *file.library.items()):
            # Two names have a meaning of their own here.
            key = f"{name} (library)" if section is not own and name in (DEFAULT_INSTRUMENT, FIXED_INSTRUMENT) else name
            self.keys["instruments"][key] = self._instrument(section, level)
            weights[None if section is own else key] = (
                section.number("delta_elev_std_err") * self._metres,
                section.number("delta_elev_ppm") * 1e-6,
            )
        self.project = Project(self._defaults(dimension, None if usual else self._length), dimension, per_turn, weights)

    def _confidence(self) -> None:
        """One probability serves the test and the ellipses here. The test's decides the verdict, so it is taken."""
        ellipses = self._options.number("ell_percent_confidence", 95, 1, 100)
        test = 100 - self._options.number("chi_sqr_percent_significance", 5, 1e-4, 50)
        self.keys["confidence"] = round(test / 100, 8)
        if abs(test - ellipses) > 1e-6 and "confidence" not in self._flags:
            self._log.note(f"Ellipses are at the χ² test's {test:g} %, not at {ellipses:g} % (--confidence).")

    def _earth(self, dimension: str) -> None:
        options, keys = self._options, self.keys
        # STAR*NET's coefficient is half of k. A local job's curvature, (1 − k)/2R, is kept under another radius.
        refraction = 2 * options.number("index_of_refraction", 0.07, -5, 5)
        radius = options.number("earth_radius_meters", 6_372_000, 6e6, 7e6)
        if not self.is_grid and abs(radius / RADIUS - 1) > 2e-4:
            refraction = 1 - (1 - refraction) * RADIUS / radius
        if dimension != "LEV" and self._flags.get("curvature") is not False:
            keys["refraction"] = round(refraction, 8)
        elevation = options.number("project_elevation", 0, -1e5, 1e5) * self._metres
        geoid, zone = options.number("geoid_height", 0, -200, 200), options.text("coordinate_system_name")
        scale = options.number("scale_factor", 1, 0.99, 1.01)
        if dimension == "LEV" or not (self.is_grid or "crs" in self._flags):
            if scale != 1:
                keys["scale_factor"] = scale
            return
        keys |= {"heights": "orthometric", "geoid": f"{geoid:.10g} m", "azimuths": "grid"}
        if dimension == "2D":
            keys["reference_height"] = f"{elevation:.10g} m"
        match = re.fullmatch(r"(UTM\d\d)-(\d\d?)N?", zone.upper())
        if match and match[1] in _UTM and 1 <= int(match[2]) <= _UTM[match[1]][1]:
            keys["crs"] = f"EPSG:{_UTM[match[1]][0] + int(match[2])}"
        elif "crs" not in self._flags:
            options.refuse("coordinate_system_name", f"the grid '{zone[:60]}' is not known; name it with --crs EPSG:…")

    def _instrument(self, section: ProjectSection, level: float) -> dict[str, str]:
        def millimetres(key: str) -> float:
            return section.number(key) * self._metres * 1000

        keys = {
            ours: f"{value:.10g} {self._small_angle}" for key, ours in _ANGLES.items() if (value := section.number(key))
        }
        keys |= {ours: f"{value:.10g} mm" for key, ours in _CENTRING.items() if (value := millimetres(key))}
        constant, ppm = millimetres("distance_std_err"), section.number("edm_ppm")
        if constant or ppm:
            keys["distance_sigma"] = f"{constant:.10g} mm + {ppm:.10g} ppm"
        if level:
            keys["level_sigma"] = f"{level * 1000:.10g} mm"
        return keys

    def _defaults(self, dimension: str, length: str | None) -> Options:
        options, needed = self._options, dimension != "LEV"
        level = options.number("gps_factor_horiz", 1, 1e-6) if options.number("gps_factor") else 1.0
        upright = level
        if options.is_on("gps_factor") and options.number("gps_factor_alt_vert"):
            upright = options.number("gps_factor_vert", 1, 1e-6)
        mode = options.text("3d_input_mode").lower()
        if mode and not re.search("slope|zen|hor|elev|delta", mode):
            options.refuse("3d_input_mode", f"expected Slope/Zenith or Horiz/ElevDiff, found '{mode[:40]}'")
        return Options(
            length=length,
            north_first=options.choice("coordinate_order", {"NE": True, "EN": False}, needed=needed),
            at_first=options.choice("angle_station_order", {"At-From-To": True, "From-At-To": False}, needed=needed),
            form="2D" if dimension == "2D" else "3D",
            delta=bool(mode) and not re.search("slope|zen", mode),
            vector_factors=(level, upright),
        )

    def tell_unread(self, instruments: list[str], *, vectors: bool) -> None:
        """Name the keys that are set and have not been followed, unless they cannot matter to this job."""
        file = self._file
        sections = [one for name, one in file.sections.items() if not _OUTPUT_SECTION.search(name)]
        sections += [one for name, one in file.library.items() if name in instruments]
        weighty, others = list[str](), list[str]()
        for section in sections:
            for key in section.unasked():
                idle = (key.startswith("gps") and not vectors) or (re.search("geoid|defl", key) and not self.is_grid)
                # A key such as gps_factor_vert belongs to the switch gps_factor.
                off = any(
                    key.startswith(other.removesuffix("s")) and not section.is_on(other) for other in section.entries
                )
                if not (idle or off or key.startswith("gps_factor") or _OUTPUT_KEY.search(key)):
                    found = weighty if _WEIGHTY.search(key) else others
                    found.append(f"{key[:40]} (line {section.line_of(key)})")
        if weighty:
            self._log.doubt(
                f"These options of {file.name} are set and are not applied, so results may differ from STAR*NET's: "
                f"{listing(weighty, 20)}.",
                Cause.NOT_READ,
                "options of the project",
            )
        if others:
            self._log.note(f"These options of {file.name} are not known, and are passed over: {listing(others, 20)}.")
