"""Staff readings, from a digital level or a level book, and the rules that turn them into height differences.

Each foresight and intermediate sight gives one rise from its set-up's backsight: Δh = b − f. With variances v of the
readings, two rises of one set-up have the covariance v_b, since they share b.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats
from adjust.core.ordering import components
from adjust.exceptions import NO_SIGMA, Cause, InputError, counted, listing
from adjust.network.input.content import Content
from adjust.network.input.edits import named_by_fix
from adjust.network.input.turning_points import BACK, INTERMEDIATE, point_names, visits
from adjust.network.model.kinds import code
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.settings import Instrument, Settings
from adjust.tables.labels import as_labels, labels

# In metres: readings of one staff from one set-up that differ by more are not of one thing.
_SPREAD = 0.003
# Pairs of rises that share a backsight. One set-up with 3,000 sights has 4.5 million.
_MOST_PAIRS = 5_000_000
_STEPS = sorted((unit * 10.0**-power for unit in (1, 0.3048, 1200 / 3937) for power in range(2, 6)), reverse=True)


@dataclass(frozen=True)
class LevelBook:
    """Staff readings in metres, in the order in which they were taken. NaN is absent.

    Attributes
    ----------
    rows
        One for each reading, with `line`, `run` (the number of its levelling line), `setup`, `role`, `target` (None if
        it has no name), `reading` (negative on an inverted staff), `distance`, and the target's recorded `height`.
        That may stand in a `height_line` of its own.
    digital
        An instrument numbers turning points by itself, reads a staff several times, and rounds what it records.
    remarks
        The targets are named by remarks, so that two intermediate sights to a `kerb` are not to one point.
    """

    file: str
    rows: pd.DataFrame
    digital: bool = False
    remarks: bool = False

    def add_to(self, content: Content, settings: Settings) -> None:
        """Add the height differences, and the first recorded height as a datum if the job has no other."""
        sights = self._complete(self._sights(content), content)
        sights["visit"] = visits(sights)
        backs = sights[sights.role == BACK].set_index("setup")
        sights["origin"] = backs.visit.reindex(sights.setup).to_numpy()
        sights["rise"] = backs.reading.reindex(sights.setup).to_numpy() - sights.reading
        self._check_heights(sights, content)
        sights["point"] = point_names(sights, self, content)
        backs = sights[sights.role == BACK].set_index("setup")
        rises = sights[sights.role != BACK].join(backs[["point", "count", "distance"]].add_prefix("back_"), on="setup")
        if (closed := rises.point == rises.back_point).any():
            text = (
                f"{self.file}: a sight to its own backsight's point gives no height difference. The readings differ by "
                f"up to {1000 * rises.rise[closed].abs().max():,.1f} mm (line {listing(rises.line[closed])})."
            )
            if rises.rise[closed].abs().max() > _SPREAD:
                content.log.doubt(text, Cause.CONFLICT, self.file)
            else:
                content.log.note(text)
        rises = rises[~closed].reset_index(drop=True)
        content.log.note(
            f"{self.file}: {counted(len(rises), 'height difference')} from {counted(len(backs), 'set-up')} in "
            f"{counted(sights.run.nunique(), 'levelling line')}."
        )
        if len(rises):
            content.observations.append(self._observations(rises, content, settings))
            self._add_datum(backs, rises, content, settings)

    def _sights(self, content: Content) -> pd.DataFrame:
        """The mean reading of each staff from each set-up, with the backsight first."""
        rows = self.rows[self.rows.reading.notna()]
        single = (rows.role == INTERMEDIATE) | (not self.digital)
        staff = rows.assign(distance=rows.distance.where(rows.distance > 0)).groupby(
            [rows.setup, rows.role, np.where(single, np.arange(len(rows)), -1)], sort=False
        )
        sights = staff.agg(
            **{name: (name, "first") for name in ("line", "run", "setup", "role", "target")},
            **{name: (name, "mean") for name in ("reading", "distance")},
            **{name: (name, "last") for name in ("height", "height_line") if name in rows},
            count=("reading", "size"),
            least=("reading", "min"),
            most=("reading", "max"),
        ).reset_index(drop=True)
        if (apart := (spread := sights.most - sights.least) > _SPREAD).any():
            content.log.doubt(
                f"{self.file}: readings of one staff from one set-up differ by up to {1000 * spread.max():,.1f} mm "
                f"(line {listing(sights.line[apart])}). Their mean is used.",
                Cause.CONFLICT,
                self.file,
            )
        return sights.iloc[np.lexsort((sights.line, sights.role != BACK, sights.setup))]

    def _complete(self, sights: pd.DataFrame, content: Content) -> pd.DataFrame:
        back = (sights.role == BACK).groupby(sights.setup)
        for lost, what in ((~back.transform("any"), "no backsight"), (back.transform("all"), "only a backsight")):
            if lost.any():
                content.log.doubt(
                    f"{self.file}: left out {counted(sights.setup[lost].nunique(), 'set-up')} with {what} "
                    f"(line {listing(sights.line[lost])}).",
                    Cause.NOT_READ,
                    self.file,
                )
        sights = sights[back.transform("any") & ~back.transform("all")].reset_index(drop=True)
        if not len(sights):
            raise InputError("there are no observations: no set-up has a backsight and another sight", self.file)
        return sights

    def _check_heights(self, sights: pd.DataFrame, content: Content) -> None:
        """Each rise against the recorded heights of its two ends, so that one slip is named once."""
        own = sights.height.where(sights.role == BACK).groupby(sights.setup).transform("first")
        start = own.fillna(pd.Series(sights.height.to_numpy()[sights.origin]))
        miss = (sights.height - start - sights.rise).where(sights.role != BACK)
        if not miss.count():
            return
        steps = last_digit(sights.height.to_numpy()), last_digit(self.rows.reading.to_numpy())
        # An instrument rounds two heights and two readings. A booker's sums are exact, unless the levels are rounded.
        allowed = 2.1 * min(max(steps), 1e-3) if self.digital else steps[0] * (1.1 if steps[0] > steps[1] else 0.6)
        whose = "the instrument's heights" if self.digital else "the booked levels"
        if (wrong := miss.abs() > allowed).any():
            lines = sights.get("height_line", sights.line)[wrong]
            cases = (
                f"{1000 * abs(size):,.2f} mm in line {line:.0f}" for size, line in zip(miss[wrong], lines, strict=True)
            )
            content.log.doubt(
                f"{self.file}: {whose} contradict the staff readings, by {listing(cases)}. The readings are used.",
                Cause.CONFLICT,
                self.file,
            )
        if (agree := miss.abs() <= allowed).any():
            content.log.note(
                f"{self.file}: {whose} serve as a check, and agree with {counted(agree.sum(), 'rise')} to "
                f"{1000 * miss[agree].abs().max():.3f} mm."
            )

    def _observations(self, rises: pd.DataFrame, content: Content, settings: Settings) -> Observations:
        name, instrument = _level_of(settings)
        distance = rises.distance.fillna(rises.back_distance.where(rises.role == INTERMEDIATE))
        length = (rises.back_distance + distance).to_numpy()
        if instrument.staff_sigma or np.isnan(length).all():
            shared, own = 1 / rises.back_count.to_numpy(), 1 / rises["count"].to_numpy()
            if not instrument.staff_sigma and not content.planned:
                cause = (
                    "the staff readings have no sigma. Set staff_sigma, that of one reading, or pass --staff-sigma. "
                    "level_sigma serves only where each sight has its distance"
                )
                content.log.refuse(cause, self.file, int(rises.line.iloc[0]), code=NO_SIGMA)
        else:
            # A distance that was not recorded is like the others, and only shapes the weight.
            usual = np.nanmedian(np.r_[rises.back_distance, rises.distance])
            shared, own = rises.back_distance.fillna(usual).to_numpy(), distance.fillna(usual).to_numpy()
            if np.isnan(length).any():
                content.log.doubt(
                    f"{self.file}: a sight with no distance is weighted as one of {usual:.1f} m, the median "
                    f"(line {listing(rises.line[np.isnan(length)])}).",
                    subject=self.file,
                )
            if (distance.notna() & rises.distance.isna()).any():
                content.log.note(f"{self.file}: an intermediate sight with no distance is weighted as its backsight.")
            length = shared + own
        others = (
            {} if name == settings.default_instrument else {"instrument": labels(np.zeros(len(rises), int), [name])}
        )
        return Observations.build(
            np.full(len(rises), code("level")),
            self.file,
            line=rises.line.to_numpy(int),
            station=as_labels(rises.back_point.to_numpy(object)),
            target=as_labels(rises.point.to_numpy(object)),
            value=rises.rise.to_numpy(float),
            sigma=(instrument.staff_sigma or np.nan) * np.sqrt(shared + own),
            length=length,
            correlation=self._correlation(rises, np.sqrt(shared / (shared + own))),
            kinds=settings.kinds,
            **others,
        )

    def _correlation(self, rises: pd.DataFrame, share: Floats) -> sparse.coo_array:
        """`share` is the backsight's part of each rise's sigma. The product of two is their correlation."""
        setup = pd.factorize(rises.setup)[0]
        sizes = np.bincount(setup)
        if np.sum(sizes * (sizes - 1) // 2) > _MOST_PAIRS:
            line = int(rises.line[setup == sizes.argmax()].iloc[0])
            raise InputError(f"{sizes.max():,} sights share one backsight, which is past the limit", self.file, line)
        loadings = sparse.csr_array((share, (np.arange(len(setup)), setup)))
        return sparse.coo_array(sparse.triu(loadings @ loadings.T, 1))

    def _add_datum(self, backs: pd.DataFrame, rises: pd.DataFrame, content: Content, settings: Settings) -> None:
        """Many lines start from a height of 0, so only the first of each connected part counts."""
        starts = backs[backs.height.notna()].drop_duplicates("point")
        starts = starts[starts.point.isin(rises.back_point)]
        if not len(starts):
            return
        fixed, files = named_by_fix(settings), settings.given.get("observations")
        elsewhere = any(map(settings.given.get, ("points", "control"))) or (isinstance(files, list) and len(files) > 1)
        if elsewhere or content.points or sum(map(len, content.observations)) > len(rises):
            content.log.note(f"{self.file}: the heights that its lines start from are not used.")
            return
        ends, ids = pd.factorize(np.r_[rises.back_point.to_numpy(object), rises.point.to_numpy(object)])
        start, end = ends.reshape(2, -1)
        part = components(len(ids), start, end)[pd.Index(ids).get_indexer(starts.point)]
        first = ~pd.Index(part).duplicated()
        # A point that the user fixes needs its recorded height.
        starts = starts[starts.point.isin(fixed) | first & ~np.isin(part, part[starts.point.isin(fixed)])]
        given = np.column_stack([np.full((len(starts), 2), np.nan), starts.height])
        points = replace(Points.bare(starts.point.to_numpy(object)), given=given, datum=~np.isnan(given))
        content.recorded.add(self.file)
        content.points.append(
            replace(points, file=np.full(len(starts), self.file, object), line=starts.line.to_numpy(int))
        )
        heights = (f"{point} at {height:.4f} m" for point, height in zip(starts.point, starts.height, strict=True))
        content.log.note(
            f"{self.file}: the datum is {listing(heights)}, as recorded. No other recorded height is used. To hold "
            "benchmarks, list them in a table of points."
        )


def _level_of(settings: Settings) -> tuple[str, Instrument]:
    """The default instrument, or else the only one that has a sigma for levelling."""
    levels = [name for name, one in settings.instruments.items() if one.staff_sigma or one.level_sigma]
    name = levels[0] if len(levels) == 1 else settings.default_instrument
    return name, settings.instruments.get(name, Instrument())


def last_digit(values: Floats) -> float:
    """The step, in metres or in feet, to which these lengths were written."""
    values = values[~np.isnan(values)]
    return next((step for step in _STEPS if np.all(np.abs(values / step - np.rint(values / step)) < 1e-4)), 1e-5)
