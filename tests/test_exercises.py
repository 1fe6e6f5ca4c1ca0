"""Every check of an exercise accepts the folded solution, and rejects the mistakes that students make."""

import ast
import functools
import itertools
import re
import symtable

import nbformat
import pytest

from .quick_learning import short_chains
from .refresh_notebooks import NOTEBOOKS

# For each check, each mistake is an edit of the folded solution: the right text, and the wrong text.
MISTAKES = {
    "check_slope": {
        "forgets that some units have failed": ("cost / length * p.sum()", "cost / length"),
        "forgets to divide by the length": ("p.sum()) / length", "p.sum())"),
    },
    "check_simulator": {
        "leaves out the last stay's running cost": ("cost + costs.operating[state] * (age - length)", "cost"),
        "charges every failure alike": ("costs.failure[state]", "costs.failure[-1]"),
        "takes the rate for the mean stay": ("exponential(1 / rates.sum())", "exponential(rates.sum())"),
    },
    "check_velocity": {
        "does not treat survival as evidence": (" + (belief @ wear.failure_rates) * belief", ""),
        "multiplies by Q on the wrong side": ("belief @ Q", "Q @ belief"),
    },
    "check_hindsight": {
        "only filters": ("beliefs[k] *= later", "pass"),
        "moves back with the transpose": ("expm(Q * L) @", "expm(Q * L).T @"),
        "does not rescale": (" / beliefs.sum(axis=1, keepdims=True)", ""),
    },
    "check_failure_chance": {
        "takes the failure rate for a chance": ("F(model.interval) @ mu", "mu"),
        "reads before the unit wears": ("(1 - D[:, j - 1])", "(1 - D[:, [j - 1]])"),
    },
    "check_drift": {
        "holds the belief still between readings": ("belief, midpoints", "belief, 0 * midpoints"),
        "counts the last year in full": ("min(1, age - year)", "1"),
    },
    "check_factor": {
        "gives a constant": ("return P @", "return 2.0 + 0 * P @"),
        "gives half": ("return P @", "return 0.5 * P @"),
        "counts the step already taken": ("move.sum(axis=1)", "np.ones(3)"),
        "counts only the next step": ("np.eye(3) - move", "np.eye(3)"),
    },
    "check_table": {
        "never delays": ("rewards.max(axis=1)", "0"),
        "delays only to the end": ("rewards.max(axis=1)", "rewards[:, [0, -1]].max(axis=1)"),
        "forgets that a unit may fail": ("go_on += chance *", "go_on += chance / alive.sum(axis=1) *"),
    },
    "check_next_price": {
        "steps the wrong way": ("price - (", "price + ("),
        "forgets the target": ("(worth - target)", "worth"),
    },
    "check_lengths": {
        "never delays": ("F @ r", "0 * F @ r"),
        "chooses the times by length": ("times[chosen]", "times[best(times, lattice @ A_j)]"),
        "counts a whole interval for a failure": ("F[-1].sum(axis=1)", "np.full(3, L)"),
    },
    "check_told_first": {
        "zeroes rows and not columns": ("move * keep", "move * keep[:, None]"),
        "forgets the installation": ("(target + cost)", "cost"),
    },
    "check_controllers": {
        "reverses the arrows": ("links[plan][following]", "links[following][plan]"),
        "keeps one reading for each arrow": ("+= A[reading]", "= A[reading]"),
        "takes plan 0 for a replacement": ("following is not None", "following"),
    },
    "check_best_delay": {
        "ignores that wear drains the healthy state": ("mu[1] - mu[0] - q", "mu[1] - mu[0]"),
        "takes the probability for the odds": ("-r[0] / r[1]", "r[0] / (r[0] - r[1])"),
    },
    "check_theorem_3": {
        "never delays": (
            "np.inf if go_on > earned.max() else delays[earned.argmax()]",
            "np.inf if go_on > 0 else 0",
        ),
        "continues whenever that pays": ("go_on > earned.max()", "go_on > 0"),
        "forgets the interval's own reward": ("go_on = earned[-1]", "go_on = 0"),
    },
    "check_sample_worth": {
        "forgets the value without a sample": (" - max(P @ alpha, 0)", ""),
        "always keeps the unit without a sample": ("max(P @ alpha, 0)", "P @ alpha"),
        "values the true state": ("(P * alpha) @ wear.observation", "P * alpha"),
    },
    "check_timed_plans": {
        "never delays": ("np.linspace(0, max(intervals), 41)", "[0]"),
        "delays only within the shortest interval": ("max(intervals)", "min(intervals)"),
        "charges failed units for a sample": ("sample_cost * move.sum(axis=1)", "sample_cost"),
    },
    "check_life_likelihood": {
        "leaves out the failure rate": ("a * b /", "a /"),
        "has the sign wrong": ("(b - a)", "(a - b)"),
    },
    "check_long_log_likelihood": {
        "never rescales": ("weights / weights.sum()", "weights"),
        "treats a failure as a survival": ("if failed", "if False"),
        "ends a whole wait later": ("wait / 2", "wait"),
    },
    "check_best_rate": {
        "ignores late entry": ("(ends - entries)", "ends"),
        "counts only the time of units that failed": ("(ends - entries)", "(ends - entries)[failed]"),
        "counts every ending as a failure": ("failed.sum()", "len(ends)"),
    },
    "check_still_working": {
        "counts every ending as a failure": ("failed[unit] and ", ""),
        "does not pass the weight on": ("total / (len(ends) - place)", "1 / len(ends)"),
        "does not sort the records": ("np.argsort(ends)", "range(len(ends))"),
    },
    "check_could_hide": {
        "takes the wrong tail": ("0.05", "0.95"),
        "gives the approximation": ("1 - 0.05 ** (1 / n)", "3 / n"),
    },
    "check_cross_validated": {
        "tunes on the fold itself": ("folds != fold", "folds == fold"),
        "tunes on all the lives": ("lives[folds != fold]", "lives"),
        "counts whole lives": ("np.minimum(lives, ages)", "lives"),
    },
    "check_could_cost": {
        "gives failed units the extra time too": ("(n - k) * t", "n * t"),
        "gives the extra time in the worst case too": ("5 * n / m", "5 * n / (m + (n - k) * t)"),
        "charges a failure's replacement twice": ("4 * k", "5 * k"),
    },
    "check_find_alarm": {
        "is fooled by the rebuilds": (
            "min(rows.vibration.unique(), key=disagreements)",
            "rows.vibration[removed].min()",
        ),
        "takes the typical removal": (
            "min(rows.vibration.unique(), key=disagreements)",
            "rows.vibration[removed].median()",
        ),
    },
    "check_log": {
        "takes the code for a reading": ("missing=-999,", ""),
        "reads one sensor": ('["vibration", "heat"]', '["vibration"]'),
        "takes a planned change for a failure": ('PM="suspension"', 'PM="failure"'),
    },
    "check_spending": {
        "leaves out the fans that still run": ("ends.time.sum()", "(changed.time.sum() + broken.time.sum())"),
        "leaves the new fan out of a breakdown's bill": ("12000", "10000"),
    },
    "check_diagnosis": {
        "takes the typical reading for the alarm": ("vibration.min()", "vibration.median()"),
        "blames the sensor that is already watched": ('"heat")', '"vibration")'),
    },
    "check_plain_rule": {
        "raises the alarm beyond the log": ('"vibration": 7', '"vibration": 9'),
        "sets the heat alarm too high": ("np.floor(broken.heat.min()) - 2", "broken.heat.max()"),
    },
    "check_decision": {
        "follows the supplier": ("learned.policy", '{"vibration": 9}'),
        "promises too much": ("claim.lower, claim.upper", "claim.lower / 2, claim.upper / 2"),
        "promises nothing": ("claim.lower, claim.upper", "0, 100"),
    },
}


@functools.cache
def code_cells(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]


CHECKS = [
    (path, check)
    for path in NOTEBOOKS
    for cell in code_cells(path)
    for check in re.findall(r"^def (check_\w+)", cell.source, re.MULTILINE)
]


def statements(cell):
    """The text of each top-level statement, with its decorators."""
    lines = cell.source.splitlines()
    ends = [node.end_lineno for node in ast.parse(cell.source).body]
    return ["\n".join(lines[start:end]) for start, end in itertools.pairwise([0, *ends])]


def globals_read(scope):
    own = {
        symbol.get_name() for symbol in scope.get_symbols() if symbol.is_global() and symbol.is_referenced()
    }
    return own.union(*map(globals_read, scope.get_children()))


def needed(earlier, code):
    """The `earlier` statements that `code` depends on. Running only these skips most of a chapter."""
    wanted = globals_read(symtable.symtable(code, "cell", "exec"))
    kept = []
    for statement in reversed(earlier):
        scope = symtable.symtable(statement, "cell", "exec")
        defined = {symbol.get_name() for symbol in scope.get_symbols() if symbol.is_local()}
        if defined & wanted:
            kept.insert(0, statement)
            wanted = (wanted - defined) | globals_read(scope)
    return "\n".join(kept)


def exercise(path, check):
    """The code that an exercise needs from its page, and its folded solution up to the call of its check."""
    earlier = []
    for cell in code_cells(path):
        own = statements(cell)
        for at, statement in enumerate(own):
            if f"{check}(" in statement and "hide-cell" in cell.metadata.get("tags", []):
                solution = needed(own[:at], statement) + "\n" + statement
                return needed(earlier, solution), solution
        earlier += own
    raise AssertionError(f"no folded solution calls {check}")


def test_every_entry_is_for_a_check_in_the_book():
    assert set(MISTAKES) == {check for _, check in CHECKS}


@pytest.mark.filterwarnings("ignore::cbmlib.DataWarning")  # a mistake may be warned of before it is checked
@pytest.mark.parametrize(("path", "check"), CHECKS, ids=[f"{path.stem}-{check}" for path, check in CHECKS])
def test_a_check_accepts_the_solution_and_rejects_likely_mistakes(path, check, capsys):
    assert len(MISTAKES.get(check, {})) >= 2, f"list at least two likely mistakes for {check}"
    page, solution = exercise(path, check)
    names = {}
    with short_chains():
        exec(page, names)
    exec(solution, names.copy())
    assert "Passed" in capsys.readouterr().out

    accepted = []
    for mistake, (right, wrong) in MISTAKES[check].items():
        assert right in solution, f"the solution has changed; rewrite the mistake {mistake!r}"
        try:
            exec(solution.replace(right, wrong), names.copy())
        except AssertionError:
            continue
        accepted.append(mistake)
    assert accepted == []
