"""The explorables, operated from file:// on a phone-sized screen. Their numbers must be the library's."""

import itertools

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.linalg import expm
from scipy.optimize import brentq

import cbmlib as cbm
from cbmlib import explorables

from ..support import reference

GRID_ERROR = 1e-4  # the page tries 512 delays; the library tries all


@pytest.fixture
def shown(browser, tmp_path, monkeypatch):
    """Opens a page with every explorable made so far in the test."""
    bundles, errors = [], []
    monkeypatch.setattr(explorables.embedding, "display", lambda bundle, raw: bundles.append(bundle))

    def open_page(**options):
        path = tmp_path / "page.html"
        path.write_text(
            "<!doctype html><meta charset=utf-8>" + "".join(b["text/html"] for b in bundles), "utf-8"
        )
        page = browser.new_page(viewport={"width": 390, "height": 900}, offline=True, **options)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert errors == []


@pytest.fixture(scope="module")
def two_states():
    """It has salvage and a doubtful start, so that every term of the cost is in play."""
    model = reference("two-states")
    wear = model.deterioration.replace(initial=[0.9, 0.1])
    return model.replace(deterioration=wear, costs=model.costs.replace(salvage=[2, 1]))


def numbers(figure):
    read = "all => Object.fromEntries(all.map(datum => [datum.dataset.name, Number(datum.value)]))"
    return figure.locator("data").evaluate_all(read)


def press(figure, name):
    figure.get_by_role("button", name=name).press("Enter")


def belief_in(figure):
    shown = numbers(figure)
    return [shown[f"belief-{state}"] for state in range(3)]


@pytest.mark.parametrize("name", ["salvage", "paper-slow-inspection"])
def test_the_gearbox_game_charges_both_players_what_the_library_would(shown, name):
    model = reference(name)
    policy, costs, interval = cbm.solve(model).policy, model.costs, model.interval
    explorables.run_a_gearbox(policy, seed=3)
    page, totals = shown(), {"you": np.zeros(3), "policy": np.zeros(3)}

    def outcome(life, age):
        """(failed, cost, age), worked back from what the simulator charged for the whole life."""
        if age >= life.end:
            return 1, life.cost, life.end
        states, unlived = life.states[:-1] - 1, np.diff(np.maximum(life.jump_times, age))
        saved = costs.failure[states[-1]] + costs.operating[states] @ unlived
        return 0, life.cost - saved - costs.salvage[states[unlived > 0][0]], age

    for life in cbm.simulate(model, cbm.baselines.run_to_failure(model), 200, 3, paths=200).paths[:8]:
        assert "policy-age" not in numbers(page)
        for _ in range(min(2, len(life.readings) + 1)):
            press(page, "Run")
        if len(life.readings) >= 2:
            press(page, "Replace now")
        delays = policy.delays(cbm.filter.track(model, life.readings))
        totals["you"] += outcome(life, 2 * interval)
        totals["policy"] += outcome(life, (interval * np.arange(len(delays)) + delays).min())
        seen = numbers(page)
        for who, total in totals.items():
            parts = [seen[f"{who}-total-{part}"] for part in ("failed", "cost", "age")]
            assert [*parts, seen[f"{who}-rate"]] == pytest.approx([*total, total[1] / total[2]], rel=1e-3)
        press(page, "Next gearbox")
    assert 0 < totals["policy"][0] < 8  # both endings were met


def test_readings_move_the_belief_as_the_filter_does(shown, paper):
    explorables.follow_the_belief(paper)
    explorables.follow_the_belief(paper)
    first, second = shown().locator(".explorable").all()
    wear, beliefs = paper.deterioration, cbm.filter.track(paper, [1, 2, 3])
    for reading, belief in zip(["low", "medium", "high"], beliefs[1:], strict=True):
        press(first, reading)
        assert belief_in(first) == pytest.approx(belief)
        chances = (
            cbm.filter.survival(wear, belief, 1) * cbm.filter.predict(wear, belief, 1) @ wear.observation
        )
        assert [numbers(first)[f"chance-{j}"] for j in range(3)] == pytest.approx(chances)
    press(first, "Undo")
    assert belief_in(first) == pytest.approx(beliefs[2]) and belief_in(second) == [1, 0, 0]
    first.get_by_role("application").press("ArrowLeft")
    assert belief_in(first) == pytest.approx(beliefs[2] + [-0.01, 0, 0.01])


@pytest.mark.parametrize("inspections_only", [False, True])
def test_a_dragged_belief_gets_the_policys_values_decision_and_colour(shown, inspections_only):
    policy = cbm.solve(reference("paper-slow-inspection"), inspections_only=inspections_only).policy
    explorables.follow_the_belief(policy)
    page, actions = shown(), set()
    box = page.locator("path.area.now").bounding_box()
    under_the_dot = """areas => areas.filter(area => {
        const dot = area.ownerSVGElement.querySelector(".halo");
        return area.isPointInFill(new DOMPoint(dot.cx.baseVal.value, dot.cy.baseVal.value));
    }).at(-1).classList[1]"""
    page.mouse.move(box["x"] + 5, box["y"] + box["height"] - 5)
    page.mouse.down()
    for aim in np.random.default_rng(0).dirichlet([2, 2, 2], 25):
        page.mouse.move(box["x"] + aim[0] * box["width"], box["y"] + (1 - aim[1]) * box["height"])
        belief, seen = belief_in(page), numbers(page)
        stop, _, go_on = policy.value.branches(belief)
        assert belief == pytest.approx(aim, abs=0.01)
        assert [seen["stop"], seen["go-on"]] == pytest.approx([stop, go_on], abs=GRID_ERROR)
        assert seen["delay"] == pytest.approx(policy.delays(belief), abs=policy.model.interval / 512)
        actions.add((policy.decide(belief).action, page.locator("path.area").evaluate_all(under_the_dot)))
    colours = {("continue", "go-on"), ("replace_now", "now")}
    assert actions == (colours if inspections_only else colours | {("replace_after", "later")})


def test_in_the_triangle_no_label_covers_another_and_no_number_wraps_or_hides_a_gain(shown, paper):
    explorables.follow_the_belief(cbm.solve(paper).policy)
    page = shown()
    box = page.locator("path.area.now").bounding_box()
    overprinted = """texts => texts.flatMap((text, k) => texts.slice(0, k).filter(other => {
        const [a, b] = [text.getBoundingClientRect(), other.getBoundingClientRect()];
        return a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    }).map(other => `${text.textContent} on ${other.textContent}`))"""
    heights = "all => all.map(datum => datum.getBoundingClientRect().height)"

    def drag_to(healthy, worn):
        page.mouse.click(box["x"] + healthy * box["width"], box["y"] + (1 - worn) * box["height"])

    for healthy, worn in itertools.product([0.001, 0.05, 0.3, 0.6, 0.95], repeat=2):
        drag_to(healthy, worn)
        assert page.locator("svg text").evaluate_all(overprinted) == []
        assert max(page.locator(".bars data").evaluate_all(heights)) < 25
    drag_to(0.155, 0.84)
    expect(page.locator(".verdict")).to_contain_text("Replace after")
    assert 0 < numbers(page)["stop"] < 0.005
    assert float(page.locator("[data-name=stop]").inner_text()) == pytest.approx(
        numbers(page)["stop"], rel=0.05
    )


def test_no_honest_rule_gains_from_surprise(shown, paper):
    explorables.bet_on_surprise(paper)
    page = shown()
    wear = paper.deterioration
    move = expm(wear.working)
    quiet = move * (1 - wear.observation[:, 2])
    chances_of_failing = {
        ("When ahead", "50"): 1 - np.exp(-0.5),  # the premiums of a whole life are exponential, with mean 100
        ("At an age", "3"): 1 - cbm.filter.survival(wear, wear.initial, 3),
        ("On bad news", "1"): np.linalg.solve(np.eye(3) - quiet, 1 - move.sum(axis=1))[0],
    }
    for (rule, setting), chance in chances_of_failing.items():
        press(page, rule)
        page.get_by_role("slider").fill(setting)
        expect(page.get_by_role("status")).to_contain_text("too few")
        press(page, "Play 10,000")
        seen = numbers(page)
        error = 100 * np.sqrt(chance / seen["count"])  # a fair bet's variance is 100² times that chance
        assert seen["failures"] == pytest.approx(chance, abs=0.02)
        assert abs(seen["mean"]) < 4 * error
        verdict = "proves no gain" if abs(seen["mean"]) <= seen["luck"] else "rare run of luck"
        assert seen["luck"] == pytest.approx(3 * error, rel=0.05)
        expect(page.get_by_role("status")).to_contain_text(verdict)


def test_a_cheat_gains_from_surprise_what_the_filter_says(shown, paper):
    explorables.bet_on_surprise(paper)
    page = shown()
    press(page, "Cheat")
    press(page, "Play 10,000")
    wear = paper.deterioration
    gains = []
    for life in cbm.simulate(paper, cbm.baselines.run_to_failure(paper), 1000, 0, paths=1000).paths:
        age = min([life.end, *life.jump_times[life.states == 3]])
        beliefs = cbm.filter.track(paper, life.readings[: int(age)])
        survivals = [cbm.filter.survival(wear, belief, min(1, age - k)) for k, belief in enumerate(beliefs)]
        gains.append(-100 * np.log(survivals).sum() - 100 * (age == life.end))
    assert numbers(page)["mean"] == pytest.approx(np.mean(gains), abs=3 * np.std(gains) / np.sqrt(len(gains)))
    expect(page.get_by_role("status")).to_contain_text("more than luck")


def test_the_lines_follow_the_librarys_iterates(shown, two_states):
    explorables.iterate_the_value(two_states)
    page = shown()
    iterates = cbm.bellman.iterates(two_states, cbm.solve(two_states).cost_rate)
    for value, change in itertools.islice(iterates, 8):
        for worn in 0, 0.15, 0.3:
            page.get_by_role("slider", name="P(worn)").fill(str(worn))
            assert numbers(page)["value"] == pytest.approx(value([1 - worn, worn]), abs=GRID_ERROR)
        assert numbers(page)["change"] == pytest.approx(change, rel=0.01)
        press(page, "Apply T")


def test_the_bounds_hold_and_close_on_the_solvers_answer(shown, two_states):
    explorables.close_the_bounds(two_states)
    page, solution = shown(), cbm.solve(two_states, tol=1e-8)
    bounds = [numbers(page)]
    page.get_by_role("img").first.click(position={"x": 100, "y": 100})
    for _ in range(12):
        bounds.append(numbers(page))
        press(page, "widest gap")
    lower, upper = np.array([[stage["lower"], stage["upper"]] for stage in bounds]).T
    assert lower[1] > lower[0] and (np.diff(lower) > -1e-6).all() and (np.diff(upper) <= 0).all()
    assert lower[-1] <= solution.upper and solution.lower <= upper[-1]
    assert upper[-1] - lower[-1] < 0.01 < upper[0] - lower[0]
    press(page, "Reset")
    assert numbers(page) == bounds[0]


def test_the_chord_is_explained_and_a_thin_gap_stays_visible(shown):
    wear = cbm.Deterioration([[-0.17, 0.15, 0.02], [0, -0.2, 0.2], [0, 0, 0]], [[0.7, 0.3], [0.3, 0.7]])
    explorables.close_the_bounds(cbm.Model(wear, cbm.Costs(10, failure=30, operating=[1, 4]), interval=1))
    page = shown()
    chords = []
    for worn in "0", "1", "0.3":
        page.get_by_role("slider").fill(worn)
        chords.append(numbers(page)["chord"])
    assert chords[2] == pytest.approx(0.7 * chords[0] + 0.3 * chords[1])
    expect(page.locator(".explanation")).to_contain_text(f"70% × {chords[0]:.2f} + 30% ×")
    for _ in range(4):
        press(page, "widest gap")
    assert 0 < numbers(page)["upper"] - numbers(page)["lower"] < 0.05
    assert page.locator(".magnified").bounding_box()["height"] > 50


def test_with_only_the_corners_the_lower_bound_is_the_oracles(shown, two_states):
    explorables.close_the_bounds(two_states)
    wear, interval = two_states.deterioration, two_states.interval
    move = [cbm.filter.predict(wear, b, interval) * cbm.filter.survival(wear, b, interval) for b in np.eye(2)]

    def profit(price):
        stops = np.array([cbm.reward.integral(two_states, price, t) for t in np.linspace(0, interval, 200)])
        corners = np.zeros(2)
        for _ in range(300):
            choices = np.vstack([stops, corners]).T
            corners = stops[-1] + sum(((move * seen) @ choices).max(axis=1) for seen in wear.observation.T)
        return wear.initial @ corners - cbm.reward.net_installation(two_states)

    assert numbers(shown())["lower"] == pytest.approx(brentq(profit, 1, 20), abs=GRID_ERROR)


def test_labels_stay_text_and_nothing_leaves_a_phones_screen(shown, paper, two_states):
    label = r"</script><u>$\x$"
    three, two = (
        model.replace(deterioration=model.deterioration.replace(state_labels=names, reading_labels=names))
        for model, names in [(paper, ["a", "b", label]), (two_states, ["a", label])]
    )
    explorables.run_a_gearbox(cbm.solve(three).policy)
    explorables.follow_the_belief(three)
    explorables.bet_on_surprise(three)
    explorables.iterate_the_value(two)
    explorables.close_the_bounds(two)
    page = shown()
    press(page, "On bad news")
    for figure in page.locator(".panel").all():
        expect(figure).to_contain_text(label)
    assert page.locator(".panel").count() == 5 and page.locator("u, img:visible").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_without_scripts_the_picture_shows(shown, paper):
    explorables.follow_the_belief(paper)
    expect(shown(java_script_enabled=False).get_by_role("img", name="belief drifts")).to_be_visible()
