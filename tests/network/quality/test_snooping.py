import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.synthetic import generate
from tests.network.quality.surveys import correlated_survey, left_out, planted
from tests.textbook import SI, assert_agrees, coordinates, observe, point_table


@pytest.mark.slow
def test_twenty_blunders_in_5000_points_are_removed():
    simulation, random = generate("grid", 5000, seed=1), np.random.default_rng(1)
    controlled = np.flatnonzero(simulation.network().adjust().dataset["redundancy"] > 0.4)
    rows = np.sort(random.choice(controlled, 20, replace=False))
    errors = 0.015 * random.choice([-1, 1], 20)
    result = planted(simulation, rows, errors).adjust(snoop=True)
    assert set(rows) <= left_out(result)
    assert len(left_out(result)) <= 21
    np.testing.assert_allclose(result.dataset["estimated_blunder"][rows], errors, atol=0.006)
    assert set(rows + 1) <= set(result.dataset["blunder_line"].to_numpy())


@pytest.mark.parametrize("seed", range(3))
def test_snooping_equals_the_textbooks_one_at_a_time(seed, backend):
    random = np.random.default_rng(seed)
    survey = correlated_survey(seed, points=9, fixed=())
    survey = survey.spoilt(dict(zip(random.choice(36, 3, replace=False), [0.03, -0.02, 0.012], strict=True)))
    result = survey.network().adjust(snoop=True, backend=backend)
    removed, kept = [], np.arange(len(survey.table))
    while np.abs((dense := survey.without(removed).dense()).w).max() > result.summary["critical_value"]:
        removed.append(np.delete(kept, removed)[np.abs(dense.w).argmax()])
    assert list(result.dataset["blunder_line"] - 1) == removed
    assert_agrees(result, dense, tests=False)

    # Each size is what the dense test gives when that reading alone is put back.
    others = removed[1:]
    back, place = survey.without(others).dense(), removed[0] - np.count_nonzero(np.array(others) < removed[0])
    ratio = result.dataset["blunder_size"][0] / result.dataset["blunder_sigma"][0]
    assert ratio == pytest.approx(back.w[place], rel=2e-3)


def test_nothing_is_removed_unasked_or_from_a_sound_network():
    survey = correlated_survey(0)
    assert not left_out(survey.spoilt({5: 0.05}).network().adjust())
    for options in ({"snoop": True}, {"robust": True}):
        result = survey.network().adjust(**options)
        assert result.summary["blunders"] == 0
        assert_agrees(result, survey.dense())


@pytest.mark.parametrize("held", ["fixed", "weighted", "upstream"])
def test_a_moved_control_point_is_found(held):
    survey = correlated_survey(5, points=9, fixed=("P0", "P2", "P4", "P6"))
    moved = np.array([0.02, -0.015])
    given = {name: survey.truth[name] + moved * (name == "P4") for name in survey.fixed}
    options = {}
    if held == "upstream":
        positions = point_table(given).rename(columns={"id": "from"}).assign(sigma=5e-4)
        options = {"control": adjust.Network(positions, **SI).adjust()}
    sigmas = dict.fromkeys(given, 5e-4)
    marks = {"sigma_e": sigmas, "sigma_n": sigmas} if held == "weighted" else {"fix": dict.fromkeys(given, "en")}
    points = None if held == "upstream" else point_table(given, **marks)
    edm = {"default": {"additive_sigma": "2 mm", "scale_sigma": "3 ppm"}}
    network = adjust.Network(survey.table, points, instruments=edm, **SI, **options)
    assert network.adjust().summary["suspect_groups"]
    result = network.adjust(snoop=True)
    data = result.dataset
    assert [*data["blunder_kind"].to_numpy(), *data["blunder_from"].to_numpy()] == ["control", "P4"]
    np.testing.assert_allclose([data["blunder_error_e"][0], data["blunder_error_n"][0]], moved, atol=0.004)
    np.testing.assert_allclose(coordinates(result).loc["P4", ["e", "n"]], survey.truth["P4"], atol=0.004)
    assert data["used"][: len(survey.table)].all()


def test_of_two_control_points_either_may_have_moved():
    survey = correlated_survey(6, fixed=("P0", "P3"))
    along = survey.truth["P3"] - survey.truth["P0"]
    rough = {name: position + np.array([3, -2]) * (name not in survey.fixed) for name, position in survey.truth.items()}
    result = survey.network(rough | {"P3": survey.truth["P3"] + 1e-4 * along}).adjust(snoop=True)
    assert any("control point P0" in line and "control point P3" in line for line in result.warnings)
    # The direction from one to the other still holds the network, and not the rough coordinates.
    assert result.between("P0", "P3").azimuth == pytest.approx(np.arctan2(*along) % (2 * np.pi), abs=1e-7)


def levelling(pairs, blunder):
    heights = {name: [0, 0, ord(name) / 10] for pair in pairs for name in pair}
    table = observe(heights, [("level", *pair) for pair in pairs], np.random.default_rng(0))
    table.loc[0, "value"] += blunder
    return adjust.Network(table, pd.DataFrame({"id": ["A"], "h": [6.5], "fix": ["h"]}), **SI)


@pytest.mark.parametrize("option", ["snoop", "robust"])
def test_two_lines_in_series_cannot_be_told_apart(option):
    result = levelling(["AX", "XB", "AB", "BC", "CA", "AD", "DB", "DC"], 0.05).adjust(**{option: True})
    (warning,) = (line for line in result.warnings if "told apart" in line)
    assert "A–X" in warning and "X–B" in warning
    assert not result.summary["blunders"] and result.summary["global_test"] == "too large"


def test_the_only_check_is_not_removed():
    result = levelling(["AB", "BC", "CA"], 0.05).adjust(snoop=True)
    assert not left_out(result)
    assert result.summary["global_test"] == "too large"
    assert any("A blunder is left in" in line for line in result.warnings)


def test_a_bad_component_takes_its_vector_out():
    random = np.random.default_rng(1)
    at = {name: random.uniform(0, 900, 3) for name in "ABCDE"}
    rows = [(a, b, *(at[b] - at[a] + random.normal(0, 0.003, 3))) for a in at for b in at if a < b]
    table = pd.DataFrame(rows, columns=["from", "to", "de", "dn", "dh"]).assign(sigma=0.003)
    table.loc[5, "dh"] += 0.1
    result = adjust.Network(table, point_table(at, fix={"A": "enh"}), **SI).adjust(snoop=True)
    assert left_out(result) == {15, 16, 17}
    assert result.dataset["blunder_error_h"].item() == pytest.approx(0.1, abs=0.012)


@pytest.mark.parametrize("option", ["snoop", "robust"])
@pytest.mark.parametrize(
    ("family", "row", "error"), [("grid", 40, 100.0), ("grid", 7, 9000.0), ("total-station", 31, 100.0)]
)
def test_a_gross_blunder_takes_no_sound_reading_with_it(family, row, error, option):
    simulation = generate(family, 36, seed=3)
    result = planted(simulation, [row], error).adjust(**{option: True})
    assert list(result.dataset["blunder_line"]) == [row + 1]
    assert np.abs(coordinates(result)[["e", "n"]] - simulation.truth[["e", "n"]]).max().max() < 0.01


def test_sigmas_that_are_too_small_do_not_empty_the_network():
    simulation = generate("grid", 400, seed=3, shared=False)
    simulation.settings["instruments"]["simulated"]["distance_sigma"] = "0.3 mm"
    result = planted(simulation, [700], 0.02).adjust(snoop=True)
    assert 700 in left_out(result)
    assert len(left_out(result)) <= 2
    assert any("--variance-components" in line for line in result.warnings)


@pytest.mark.parametrize("variance", ["apriori", "aposteriori"])
def test_robust_weights_withstand_many_blunders(variance):
    simulation, random = generate("grid", 400, seed=5), np.random.default_rng(5)
    clean = simulation.network().adjust()
    rows = random.choice(np.flatnonzero(clean.dataset["redundancy"] > 0.45), 45, replace=False)
    network = planted(simulation, rows, random.choice([-1, 1], 45) * random.uniform(0.015, 0.1, 45))
    plain, robust = network.adjust(), network.adjust(robust=True, variance=variance)

    def error(result):
        return np.sqrt(((coordinates(result)[["e", "n"]] - simulation.truth) ** 2).mean().mean())

    down = set(np.flatnonzero(robust.dataset["robust_weight"] < 1))
    assert len(down ^ set(rows)) <= 6
    assert error(robust) < min(2 * error(clean), error(plain) / 3)
    assert robust.dataset["used"].all()
    assert robust.summary["variance_factor"] == pytest.approx(1, abs=0.2)


def test_a_down_weighted_reading_keeps_its_covariances():
    survey = correlated_survey(7, points=9)
    row = int(np.flatnonzero(np.count_nonzero(survey.correlation, axis=1) > 1)[0])
    survey = survey.spoilt({row: 0.04})
    data = survey.network().adjust(robust=True).dataset
    assert list(data["blunder_line"]) == [row + 1]
    without = survey.without([row]).dense()
    found = [data[name[-1]].sel(point=name[:-2]) for name in without.names]
    np.testing.assert_allclose(found, without.values, atol=4e-5, rtol=0)


def test_snoop_and_robust_exclude_each_other():
    with pytest.raises(adjust.InputError, match="choose one"):
        correlated_survey(0).network().adjust(snoop=True, robust=True)
