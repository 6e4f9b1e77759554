import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import adjust
from adjust.synthetic import generate
from tests.network.quality.surveys import correlated_survey, left_out, planted
from tests.textbook import SI, exact, jacobian, observe, point_table

MGON = np.pi / 2e5


def components(result):
    names = [name for name in result.dataset if name.startswith("variance_component_")]
    return result.dataset[names].to_dataframe().rename(columns=lambda name: name.removeprefix("variance_component_"))


@pytest.mark.parametrize("seed", range(2))
def test_sigmas_that_are_wrong_threefold_come_back(seed):
    simulation = generate("total-station", 100, seed=seed)
    wrong = {"distance_sigma": "3 mm", "direction_sigma": "0.1 mgon", "zenith_sigma": "0.9 mgon"}
    simulation.settings["instruments"]["simulated"] |= wrong
    result = simulation.network().adjust(variance_components=True)
    found = components(result).set_index("kind")
    truth = pd.Series({"slope": 1e-3, "direction": 0.3 * MGON, "zenith": 0.3 * MGON})
    assert np.all(np.abs(found["value"] - truth) < 3 * found["sigma"])
    assert result.summary["global_test"] == "fitted"


def spread_out(seed, constant, ratio, stated):
    """Clusters far apart, so that the lines are from tens of metres to kilometres long."""
    random = np.random.default_rng(seed)
    at = np.repeat(random.uniform(0, 4000, (4, 2)), 8, axis=0) + random.uniform(0, 150, (32, 2))
    first, second = np.triu_indices(len(at), 1)
    length = np.linalg.norm(at[first] - at[second], axis=1)
    table = pd.DataFrame({"from": first, "to": second, "distance": random.normal(length, constant + ratio * length)})
    instruments = {"default": {"distance_sigma": stated, "additive_sigma": "1 mm"}}
    return adjust.Network(table, point_table(dict(enumerate(at))), instruments=instruments, curvature=False)


@pytest.mark.parametrize(
    ("ratio", "stated"), [(2e-6, "3 mm + 0.67 ppm"), (2e-6, "0.33 mm + 6 ppm"), (0, "1 mm + 2 ppm")]
)
def test_constant_and_ppm_parts_come_apart_with_honest_sigmas(ratio, stated):
    found = [components(spread_out(seed, 1e-3, ratio, stated).adjust(variance_components=True)) for seed in range(8)]
    assert all(list(table["part"]) == ["constant", "ppm"] for table in found)
    scores = np.array([(table["value"] - [1e-3, ratio]) / table["sigma"] for table in found])
    assert np.abs(scores).max() < 3
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


def test_the_estimate_maximises_the_dense_restricted_likelihood(backend):
    survey = correlated_survey(2, points=9)
    survey.table["sigma"] *= np.where(survey.table["kind"] == "angle", 0.5, 2)
    found = components(survey.network().adjust(variance_components=True, backend=backend))
    names, rows = survey.unknowns(), survey.table.to_dict("records")

    def computed(changes):
        at = {name: np.r_[position, 0] for name, position in survey.truth.items()}
        for name, change in zip(names[::2], changes.reshape(-1, 2), strict=True):
            at[name[:-2]][:2] += change
        return np.array([exact(row, at) for row in rows])

    true = computed(np.zeros(len(names)))
    design, errors = jacobian(computed, np.zeros(len(names))), survey.table["value"].to_numpy() - true

    def deviance(logs):
        sigma = survey.table["sigma"].to_numpy() * np.exp(logs)[1 * (survey.table["kind"] == "angle")]
        inverse = np.linalg.inv(survey.own(sigma) + survey.shared(true))
        normal, right = design.T @ inverse @ design, design.T @ inverse @ errors
        squares = errors @ inverse @ errors - right @ np.linalg.solve(normal, right)
        return squares - np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(normal)[1]

    best = np.exp(optimize.minimize(deviance, [0, 0], method="Nelder-Mead").x)
    assert np.all(np.abs(found["factor"] - best) < 0.05 * found["factor_sigma"])


def test_one_class_gives_the_classical_factor_and_its_sigma():
    simulation = generate("levelling", 100, seed=1)
    facts = simulation.network().adjust().summary
    (found,) = components(simulation.network().adjust(variance_components=True)).to_dict("records")
    assert found["part"] == "per km"
    assert found["factor"] == pytest.approx(facts["variance_factor"] ** 0.5, rel=2e-3)
    assert found["factor_sigma"] == pytest.approx(found["factor"] / np.sqrt(2 * facts["dof"]), rel=2e-3)


def test_classes_follow_the_names_that_are_given():
    simulation = generate("grid", 100, seed=1, shared=False)
    simulation.observations["group"] = np.resize(["a", "b", "c"], len(simulation.observations))
    network = simulation.network()
    assert list(components(network.adjust(variance_components=True))["group"]) == ["a", "b", "c"]
    assert list(components(network.adjust(variance_components="kind"))["kind"]) == ["distance"]
    with pytest.raises(adjust.InputError, match="did you mean 'group'"):
        network.adjust(variance_components=["groups"])


def test_what_cannot_be_estimated_is_said_and_keeps_its_sigma():
    random = np.random.default_rng(0)
    square = {f"P{k}": np.array(divmod(k, 5)) * 100.0 for k in range(25)}
    near = [(a, b) for a in square for b in square if a < b and np.linalg.norm(square[a] - square[b]) < 150]
    table = observe(square, [("distance", *pair) for pair in near] + [("azimuth", "P0", "P1")], random)
    table.loc[table["kind"] == "distance", "sigma"] = np.nan
    instruments = {"default": {"distance_sigma": "1 mm + 1 ppm"}}
    points = point_table(square).assign(datum="en")
    result = adjust.Network(table, points, instruments=instruments, **SI).adjust(variance_components=True)
    constant, ratio, azimuth = components(result).to_dict("records")
    assert constant["factor"] == pytest.approx(ratio["factor"])
    assert np.isnan(azimuth["value"])
    assert result.dataset["sigma"][-1] == 5e-6
    assert [("told apart" in line, "not estimable" in line) for line in result.warnings] == [
        (True, False),
        (False, True),
    ]


def test_exact_readings_give_no_estimate():
    heights = {name: [0, 0, k] for k, name in enumerate("ABCD")}
    table = observe(heights, [("level", a, b) for a in "ABCD" for b in "ABCD" if a != b])
    result = adjust.Network(table, **SI).adjust(variance_components=True)
    assert "about zero" in components(result)["remark"][0]
    assert result.summary["global_test"] == "too small"


def test_snooping_and_components_together_find_what_loose_sigmas_hide():
    simulation = generate("grid", 225, seed=2, shared=False)
    simulation.settings["instruments"]["simulated"]["distance_sigma"] = "4 mm"
    network = planted(simulation, [100, 300], 0.012)
    assert not left_out(network.adjust(snoop=True))
    result = network.adjust(snoop=True, variance_components=True)
    assert left_out(result) == {100, 300}
    assert components(result)["value"][0] == pytest.approx(1e-3, rel=0.12)
