"""Plant each sort of field mistake in simulated jobs, and count how often it is found. Prints Markdown tables."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict

import pandas as pd

from benchmarks.mistakes.jobs import FAMILIES
from benchmarks.mistakes.plants import IN_LEVELLING, SORTS
from benchmarks.mistakes.study import run


def _table(outcomes: pd.DataFrame, by: str) -> str:
    lines = [
        f"| {by.capitalize()} | Runs | Can be told | First is right | And the only one | Quietly wrong |",
        "|---" * 6 + "|",
    ]
    for name, part in [*outcomes.groupby(by, sort=False), ("All", outcomes)]:
        told = part[part["can_tell"]]
        shares = (told["right"].mean(), (told["right"] & (told["findings"] == 1)).mean())
        right = " | ".join(f"{100 * share:.1f} %" if len(told) else "" for share in shares)
        lines.append(
            f"| {name} | {len(part)} | {len(told)} | {right} | {(part['quietly_wrong'] & part['large']).sum()} |"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mistakes", description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="jobs for each family and sort (default: %(default)s)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sound", type=int, default=200, help="sound jobs for each family (default: %(default)s)")
    parser.add_argument("--option", nargs="+", choices=["snoop", "robust"], default=["snoop", "robust"])
    parser.add_argument("--family", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    parser.add_argument("--sort", nargs="+", choices=SORTS, default=SORTS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--misses", action="store_true", help="also list each run that went wrong")
    chosen = parser.parse_args()
    tasks = [
        (family, sort, chosen.first_seed + seed, option)
        for sort in chosen.sort
        for family in chosen.family
        if family != "levelling" or sort in IN_LEVELLING
        for seed in range(chosen.seeds)
        for option in chosen.option
    ]
    tasks += [
        (family, "sound", chosen.first_seed + seed, "snoop") for family in chosen.family for seed in range(chosen.sound)
    ]
    with ProcessPoolExecutor(chosen.workers) as pool:
        outcomes = pd.DataFrame([asdict(one) for one in pool.map(run, *zip(*tasks, strict=True), chunksize=4) if one])
    sound, planted = (outcomes[(outcomes["sort"] == "sound") == is_sound] for is_sound in (True, False))
    if len(planted):
        print(*(_table(planted, by) for by in ("sort", "family", "option")), sep="\n\n")
    if len(sound):
        print(f"\nOf {len(sound)} sound jobs, {100 * (sound['findings'] > 0).mean():.1f} % have a finding.")
    if chosen.misses:
        missed = (
            planted["can_tell"] & ~(planted["right"] & (planted["findings"] == 1))
            | planted["quietly_wrong"] & planted["large"]
        )
        for row in planted[missed].itertuples():
            quiet = ", quietly wrong" if row.quietly_wrong else ""
            print(
                f"{row.family}, {row.sort}, seed {row.seed}, {row.option}: {row.findings} found{quiet}. {row.account}"
            )


if __name__ == "__main__":
    main()
