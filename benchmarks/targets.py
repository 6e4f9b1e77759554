"""What is measured, at which size, and what it must show."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from benchmarks import batch, experiments, quality
from benchmarks.answers import EXACTNESS
from benchmarks.cases import UNKNOWNS_PER_POINT
from benchmarks.product import SAMPLED_BLOCKS
from benchmarks.session import Session

NAMES = (
    *("start-up", "dense", "scipy", "gtsam", "gama", "railway", "dynadjust"),
    *("million", "command", "floor", "variants", "growth", "start-values", "batch", "quality"),
)
QUICK_UNKNOWNS = 500
QUICK_JOBS = 10
QUICK_FAMILIES = ("grid",)


@dataclass(frozen=True)
class Target:
    """With no bound, the figure is only reported."""

    quantity: str
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "×"


@dataclass(frozen=True)
class Comparison:
    """`measure` gives a figure for each target, in order. `unknowns` is the size of its largest simulated network."""

    name: str
    title: str
    measure: Callable[[Session], experiments.Ratios]
    targets: tuple[Target, ...]
    unknowns: int = 0


def plan(names: Sequence[str], families: Sequence[str], *, quick: bool) -> list[Comparison]:
    """A quick plan has each kind of comparison once, on a tiny network, where no bound applies."""
    comparisons = [comparison for comparison in _comparisons(families, quick) if comparison.name in names]
    if not quick:
        return comparisons
    distinct = {comparison.title: comparison for comparison in comparisons}.values()
    return [
        replace(each, targets=tuple(Target(one.quantity, unit=one.unit) for one in each.targets)) for each in distinct
    ]


def _lead(time: float | None = None, memory: float | None = None) -> tuple[Target, ...]:
    return Target("their time / ours", at_least=time), Target("their memory / ours", at_least=memory)


def _cost(time: float, memory: float | None = None) -> tuple[Target, ...]:
    return Target("time", at_most=time), Target("memory", at_most=memory)


def _comparisons(families: Sequence[str], quick: bool) -> Iterator[Comparison]:
    def sized(
        name: str, title: str, measure: Callable[..., experiments.Ratios], unknowns: int, targets: tuple[Target, ...]
    ) -> Comparison:
        unknowns = QUICK_UNKNOWNS if quick else unknowns
        return Comparison(
            name, f"{title}, {unknowns:,} unknowns", partial(measure, unknowns=unknowns), targets, unknowns
        )

    title = "Whole command on the four pillars against importing scipy.sparse and xarray"
    yield Comparison("start-up", title, experiments.start_up, _cost(1.5))
    jobs = QUICK_JOBS if quick else 1000
    title = f"Whole command on {jobs:,} calibration jobs against one, pages aside"
    yield Comparison("batch", title, partial(batch.many_against_one, jobs=jobs), _cost(30)[:1])
    for size in (1000, 5000):
        yield sized("dense", "In memory against dense NumPy", experiments.against_dense, size, _lead())
    for size in (5000, 20_000, 100_000):
        yield sized("scipy", "In memory against our SciPy back end", experiments.against_scipy, size, _lead())
    for size, lead in ((5000, _lead()), (20_000, _lead(30))):
        yield sized("gtsam", "In memory against GTSAM", experiments.against_gtsam, size, lead)
    title = "Whole command against gama-local"
    for size, lead in ((2000, _lead()), (10_000, _lead(25)), (20_000, _lead(100, 15))):
        yield sized("gama", title, experiments.against_gama, size, lead)
    yield Comparison("railway", f"{title}, railway survey as given", experiments.against_gama_on_railway, _lead(20))
    for size, lead in ((5000, _lead()), (20_000, _lead()), (50_000, _lead(35, 15))):
        yield sized("dynadjust", "Whole command against DynAdjust", experiments.against_dynadjust, size, lead)

    checks = (
        Target(f"{SAMPLED_BLOCKS} blocks against direct solves", at_most=EXACTNESS, unit=""),
        Target("sum of redundancies against dof", at_most=EXACTNESS, unit=""),
    )
    yield sized("million", "Relative error", experiments.exactness, 1_000_000, checks)
    for name, size, time, memory in (
        ("floor", 20_000, None, None),
        ("floor", 100_000, None, None),
        ("million", 1_000_000, 6, 5),
    ):
        targets = Target("time", at_most=time), Target("our peak memory", at_most=memory, unit=" GB")
        yield sized(name, "In memory against one CHOLMOD factorisation", experiments.against_floor, size, targets)
    title = "Whole command, CSV to netCDF, against in memory"
    yield sized("command", title, experiments.command_overhead, 1_000_000, _cost(1.5))
    targets = Target("time with a free datum", at_most=1.3), Target("time with shared K and R", at_most=1.3)
    yield sized(
        "variants", "Against a fixed datum with no shared errors", experiments.datum_and_sharing, 100_000, targets
    )
    targets = Target("snooping 100 blunders", at_most=5), Target("three variance components", at_most=5)
    yield sized("quality", "Time against a plain run", quality.against_plain, 200_000, targets)
    for family in families:
        title = f"Start values against the rest of the run, {family}"
        size = round(100_000 * UNKNOWNS_PER_POINT[family])
        yield sized("start-values", title, partial(experiments.start_values, family=family), size, _cost(3)[:1])
    for family in families:
        title = f"Against a tenth of the size, {family}"
        yield sized("growth", title, partial(experiments.growth, family=family), 1_000_000, _cost(25, 14))
