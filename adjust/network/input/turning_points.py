"""Which staff positions of a level book are one point.

A visit is one stay of the staff: a foresight with the backsight that follows it. Turning points' numbers are used
again, so their visits stay apart. That can only lose a check, whereas joining two places would bend the network.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from adjust.arrays import Floats, Integers
from adjust.core.graphs import connected_components
from adjust.exceptions import Cause, counted, listing
from adjust.network.input.content import Content
from adjust.network.model.points import Points

if TYPE_CHECKING:
    from adjust.network.input.level_book import LevelBook

BACK, FORE, INTERMEDIATE = "back", "fore", "intermediate"
_TURNING = r"(?i)(?:[ctw]\.?p\.?|change ?point|turning ?point|turn)[ _#-]*[0-9]*"
# In metres: more than a line miscloses by.
_ANOTHER_POINT = 0.05


def visits(sights: pd.DataFrame) -> Integers:
    """For each sight, the row at which its visit begins. Set-ups are in order, each with its backsight first."""
    row = pd.Series(np.arange(len(sights)), dtype=float)
    back = sights.role == BACK
    fore = row.where(sights.role == FORE).ffill()
    before = sights.reindex(fore).set_axis(sights.index)
    alike = (before.target == sights.target) | before.target.isna() | sights.target.isna()
    # After a set-up that is lost, only a name can tell where the line goes on.
    follows = back & alike & (before.run == sights.run) & (before.setup == sights.setup - 1)
    visit = row.where(~back, fore.where(follows))
    name = [sights.run, sights.target.fillna("")]
    first = ~sights.duplicated(["run", "target"]) | sights.target.isna()
    return np.asarray(visit.fillna(row.where(first)).groupby(name).ffill(), dtype=int)


def components(start: Integers, end: Integers, count: int) -> Integers:
    """The number of the connected part in which each point lies."""
    ends = (start.astype(np.int32), end.astype(np.int32))
    return np.asarray(
        connected_components(sparse.csr_array((np.ones(len(start)), ends), (count, count)), directed=False)[1]
    )


def point_names(sights: pd.DataFrame, book: "LevelBook", content: Content) -> pd.Series:
    """The point of each sight. `sights` also have their `visit`, that of their backsight (`origin`), and `rise`."""
    stays = sights.groupby("visit").agg(name=("target", "first"), line=("line", "first"), role=("role", "first"))
    name = stays.name.fillna("").astype(str)
    on_line = sights[sights.role != INTERMEDIATE].groupby("run").visit
    end = stays.index.isin(on_line.first()) | stays.index.isin(on_line.last())
    number, lettered = name.str.fullmatch("[0-9]+"), name.str.fullmatch(_TURNING)
    passing = (number | lettered) & ~end & (stays.role != INTERMEDIATE)
    listed = name.isin(_listed_points(content))
    remark = (stays.role == INTERMEDIATE) & book.remarks & ~listed & ~name.isin(name[stays.role != INTERMEDIATE])
    mark = (name != "") & ~passing & ~remark
    # A turning point may have the number of a mark, and a booker's numbers are as often marks as not.
    unsure = passing & (name.isin(name[mark]) | listed | number & (not book.digital))
    leads = unsure & ~name.isin(name[mark]) & ~name.where(unsure).duplicated()
    mark, unsure = mark | leads, unsure & ~leads
    if unsure.any():
        mark |= _is_the_mark(sights, stays.assign(name=name, mark=mark, unsure=unsure), book, content)
    if book.digital and (joined := mark & passing).any():
        cases = name[joined] + " (line " + stays.line[joined].astype(str) + ")"
        content.log.warn(f"{book.file}: a point within a line is taken as the mark of that number: {listing(cases)}.")

    apart = ~mark & (name != "")
    earlier = name.map(content.turning_points).fillna(0).astype(int)
    count = apart.groupby(name).cumsum() + np.maximum(earlier, name.isin(name[mark]))
    content.turning_points |= count[apart].groupby(name[apart]).max().to_dict()
    renamed = apart & (count > 1)
    names = name.where(~renamed, name + "#" + count.astype(str))
    if renamed.any():
        content.log.warn(
            f"{book.file}: the names of turning points are used again, so each further use is taken as another point: "
            f"{listing(names[renamed], 4)}. If one is a mark that was levelled twice, list it in a table of points."
        )
    if (nameless := name == "").any():
        content.log.note(f"{book.file}: {counted(nameless.sum(), 'point')} with no name, each called after its line.")
    names = names.where(~nameless, f"{book.file}:" + stays.line.astype(str))
    return names.reindex(sights.visit).set_axis(sights.index).astype(object)


def _listed_points(content: Content) -> list[str]:
    points = Points.concatenate(content.points)
    return list(points.id[~pd.Series(points.file, dtype=object).isin(content.recorded).to_numpy()])


def _is_the_mark(sights: pd.DataFrame, stays: pd.DataFrame, book: "LevelBook", content: Content) -> pd.Series:
    """Whether each `unsure` visit is to the mark of its name. Its height tells, where other readings link the two."""
    node = pd.Series(pd.factorize(stays.name.where(stays.mark, "\n" + stays.index.astype(str)))[0], stays.index)
    rises = sights[sights.role != BACK]
    start, end = node[rises.origin].to_numpy(), node[rises.visit].to_numpy()
    part = components(start, end, node.max() + 1)
    height = _heights(start, end, rises.rise.to_numpy(), part)
    unsure = stays[stays.unsure]
    own, marks = node[unsure.index].to_numpy(), node[stays.mark].groupby(stays.name).first()[unsure.name].to_numpy()
    linked, step = part[own] == part[marks], np.abs(height[own] - height[marks])
    same = np.where(linked, step < _ANOTHER_POINT, ~unsure.name.where(~linked).duplicated(keep=False))
    if np.any(other := linked & ~same):
        rows = zip(unsure.name[other], step[other], unsure.line[other], strict=True)
        content.log.doubt(
            f"{book.file}: a name is used again at another height, which is taken as another point: "
            f"{listing(f'{name} by {size:,.3f} m (line {line})' for name, size, line in rows)}. "
            "If it is the same point, a reading is wrong.",
            Cause.CONFLICT,
            book.file,
        )
    return pd.Series(same, unsure.index).reindex(stays.index, fill_value=False)


def _heights(start: Integers, end: Integers, rise: Floats, part: Integers) -> Floats:
    """By least squares with equal weights, from 0 at the first point of each part."""
    rows, count = np.arange(len(rise)), len(part)
    design = sparse.csr_array(
        (np.repeat([-1.0, 1.0], len(rise)), (np.r_[rows, rows], np.r_[start, end])), (len(rise), count)
    )
    held = sparse.diags_array((~pd.Index(part).duplicated()).astype(float))
    normal = sparse.csc_array(design.T @ design + held)
    normal.indices, normal.indptr = normal.indices.astype(np.int32), normal.indptr.astype(np.int32)
    return np.atleast_1d(spsolve(normal, design.T @ rise))
