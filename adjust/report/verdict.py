"""What an adjustment comes to, in plain words, and what to do about it."""

import numpy as np

from adjust.exceptions import Cause, counted
from adjust.metrology.rounding import significant
from adjust.network.model.kinds import Kinds
from adjust.network.results.doubts import verdict_of
from adjust.network.results.geometry import standardised
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.report import quality
from adjust.report.doubts import doubt_advice, doubt_sentence, has_doubt
from adjust.report.parts import left_out_sentence, warning_sentence
from adjust.report.user_units import line_name


def verdict(result: Result) -> str:
    data = data_of(result)
    record = data.record
    facts = record.summary
    ratio = np.sqrt(facts["variance_factor"] or 0)
    sentences = [
        f"{verdict_of(facts).upper()}.",
        {
            "none": "There is no redundancy, so nothing tests these observations.",
            "passed": "The residuals as a whole agree with the stated errors.",
            "fitted": ("The readings' sigmas are estimated from the residuals, which therefore agree with them."),
            "too large": (
                f"The residuals are {significant(ratio, 3, zeros=False)} times as large as the stated errors "
                "allow for: look for a blunder, or for sigmas that are too small."
            ),
            "too small": (
                f"The residuals are only {significant(ratio, 2, zeros=False)} of what the stated errors lead "
                f"one to expect{'' if has_doubt(result, Cause.REPEATS) else ': the sigmas may be too large'}."
            ),
        }[facts["global_test"]],
    ]
    if named := quality.mistakes_left_in(result):
        sentences += named
    elif facts["suspects"]:
        row = data.observations.iloc[int(np.nanargmax(np.abs(standardised(result)[1])))]
        several = f"{facts['suspects']:,} observations are suspect, most of all"
        name = f"{row['kind']} {line_name(row['back'], row['from'], row['to'])} ({row['file']}:{row['line']})"
        sentences.append(f"{'One observation is suspect:' if facts['suspects'] == 1 else several} {name}.")
    elif facts["dof"] and facts["critical_value"]:
        sentences.append("No single observation stands out.")
    sentences += [*quality.verdicts(result), *doubt_sentence(result)]
    return " ".join([*sentences, *left_out_sentence(record.left_out), *warning_sentence(record.warnings)])


def advice(result: Result) -> list[str]:
    data = data_of(result)
    record = data.record
    facts, shared = record.summary, len(data.precision.labels) > data.precision.root.shape[0]
    suspect, test = facts["suspects"] or facts["suspect_groups"], facts["global_test"]
    misclosures = data.tables.get("misclosure")
    electronic = [kind.name for kind in Kinds.from_plain(record.kinds) if kind.electronic]
    ranged = data.observations["kind"].isin(electronic).any()
    actions = set(data.tables.get("mistake", {}).get("mistake_action", ()))
    # Suspects with no finding are the tail of sigmas that are too small. The first release made no findings.
    suspect = actions or (suspect and (test != "too large" or "verdict" not in facts))
    repeats = has_doubt(result, Cause.REPEATS)
    independent = record.settings.get("centring") == "independent"
    centred = any(
        "centring" in key or key == "height_sigma"
        for keys in record.settings.get("instruments", {}).values()
        for key in keys
    )
    starnet = any(name.lower().endswith((".dat", ".gps")) for name in record.checksums)
    steps = {
        "STAR*NET adds centring to each reading's sigma, and here a set-up's readings share it. For STAR*NET's "
        "weights, pass --centring independent.": test == "too large" and starnet and centred and not independent,
        **dict.fromkeys(doubt_advice(result), True),
        "Check that against the field book. Mend it, measure it again, or let --snoop adjust without it.": "left in"
        in actions,
        "Check each of those against the field book, or measure them again. More checks between them would locate "
        "the mistake.": "not located" in actions,
        "Check the worst suspect against the field book first, as one blunder makes its neighbours look bad too. "
        "Mend it, measure it again, or let --snoop remove it.": suspect and not actions,
        "Check the suspect misclosures below against the field book.": not suspect
        and misclosures is not None
        and misclosures["misclosure_suspect"].any(),
        "Check each blunder below against the field book, and measure again where a point is left weak.": facts[
            "blunders"
        ],
        "Check the units, the control and the instruments' sigmas. --variance-components estimates the sigmas from "
        "the residuals.": test == "too large" and not (suspect or repeats),
        "Check the sigmas and their units, and that no reading was entered twice.": test == "too small" and not repeats,
        "Add observations that close the network before you rely on it.": test == "none",
        "Add observations to the points that were left out, or take those points off the list.": record.left_out
        and "verdict" not in facts,
        f"Measure a check on the {counted(facts['uncontrolled'], 'observation')} in which no blunder would show, "
        "if those points matter.": facts["uncontrolled"] and test != "none",
        "No shared error is stated, so the ellipses leave out the instruments' own. --additive-sigma, --scale-sigma "
        "and --centring-sigma add them.": not shared and ranged and not (independent and centred),
        "Centring is taken as independent, so it averages out over a set-up's readings, and the ellipses may be too "
        "small. --centring shared, --additive-sigma and --scale-sigma allow for shared errors.": independent
        and centred
        and not shared,
    }
    return [step for step, needed in steps.items() if needed] or [
        "Nothing needs mending. " * (not record.warnings) + "Check that the weakest point meets your tolerance."
    ]
