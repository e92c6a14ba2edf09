"""`allocate` beside OSQP and Clarabel, on the same games.

Ours is timed from Python lists to probabilities and regret, input checks included. A peer is timed
for set-up and solve, from ready matrices, and to a looser tolerance than ours. The solvers take
turns at a whole set of games, so that none is timed in the caches that another left behind. Each
keeps its best time on each game, and the peer with the lower mean is reported.
"""

import math
import random
import time
from functools import partial

import clarabel
import numpy as np
import osqp
from scipy import sparse

from nashfleet.agents.game.solvers.allocation import allocate
from report import Row, beside

# Groups, tasks, robots in a group, games, repeats, and the ratio aimed at.
SIZES = [
    (1, 2, 12, 30, 15, 3.0),
    (1, 12, 12, 30, 15, 3.0),
    (4, 5, 1, 30, 15, 2.0),
    (12, 12, 1, 20, 7, 2.0),
    (12, 52, 1, 10, 3, 1.0),
    (100, 5, 1, 10, 3, 1.0),
    (1000, 5, 1, 6, 3, 1.0),
    (100, 100, 1, 3, 2, 1.0),
]


def random_game(rng, groups, tasks, robots):
    """Robots and tasks scattered over a unit square; cost is distance over the diagonal."""
    sites = [(rng.random(), rng.random()) for _ in range(tasks)]
    places = [(rng.random(), rng.random()) for _ in range(groups)]
    fair_share = max(1.0, groups * robots / tasks)
    return {
        "signals": [rng.random() for _ in sites],
        "gamma": [fair_share * rng.uniform(1.5, 4.5) for _ in sites],
        "assigned": [rng.randint(0, 1) for _ in sites],
        "idle": [robots] * groups,
        "costs": [[math.dist(place, site) / math.sqrt(2) for site in sites] for place in places],
    }


def quadratic_program(game):
    """Minimise ½ zᵀPz + qᵀz, with Az = b in the first `equalities` rows and Az ≤ b in the rest.

    z is the robots that each group sends to each task. With several groups the tasks' new loads
    follow as extra variables, which keeps P diagonal.
    """
    signals, gamma, assigned, idle, costs = (np.array(value, float) for value in game.values())
    groups, tasks = costs.shape
    prices = 1 - signals - assigned / gamma
    limits = sparse.vstack(
        [sparse.kron(sparse.eye(groups), np.ones(tasks)), -sparse.eye(costs.size)]
    )
    b = np.r_[idle, np.zeros(costs.size)]
    if groups == 1:
        return sparse.diags(1 / gamma, format="csc"), costs[0] - prices, limits.tocsc(), b, 0
    sums = sparse.hstack([sparse.eye(tasks)] * groups)
    a = sparse.bmat([[sums, -sparse.eye(tasks)], [limits, None]], format="csc")
    a.eliminate_zeros()
    p = sparse.diags(np.r_[np.zeros(costs.size), 1 / gamma], format="csc")
    return p, np.r_[costs.ravel(), -prices], a, np.r_[np.zeros(tasks), b], tasks


def ours(game):
    result = allocate(**game)
    return result.probabilities, result.regret


def prepare_clarabel(p, q, a, b, equalities):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    cones = [clarabel.ZeroConeT(equalities)] if equalities else []
    cones.append(clarabel.NonnegativeConeT(len(b) - equalities))
    return lambda: clarabel.DefaultSolver(p, q, a, b, cones, settings).solve()


def prepare_osqp(p, q, a, b, equalities):
    lower = np.r_[b[:equalities], np.full(len(b) - equalities, -np.inf)]

    def solve():
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(p, q, a, lower, b, eps_abs=1e-6, eps_rel=1e-6, max_iter=20_000, verbose=False)
        return solver.solve(raise_error=False)

    return solve


PEERS = {"Clarabel": prepare_clarabel, "OSQP": prepare_osqp}


def check(game, answers):
    """Fail unless our answer is exact and both peers solved the same game."""
    probabilities, regret = answers["ours"]
    if not regret <= 1e-9:
        raise RuntimeError(f"allocate left a regret of {regret}")
    loads = game["idle"] @ probabilities[:, 1:]
    for peer in PEERS:
        if not np.allclose(answers[peer].x[-len(loads) :], loads, atol=1e-2):
            raise RuntimeError(f"allocate and {peer} disagree on the loads")


def mean_seconds(games, repeats):
    """For each solver, the mean over the games of its best time on each."""
    programs = [quadratic_program(game) for game in games]
    solvers = {name: [prepare(*p) for p in programs] for name, prepare in PEERS.items()}
    solvers["ours"] = [partial(ours, game) for game in games]
    best = {name: [math.inf] * len(games) for name in solvers}
    answers = [{} for _ in games]
    for _ in range(repeats):
        for name, calls in solvers.items():
            for index, call in enumerate(calls):
                start = time.perf_counter()
                answer = call()
                best[name][index] = min(best[name][index], time.perf_counter() - start)
                answers[index][name] = answer
    for game, answer in zip(games, answers, strict=True):
        check(game, answer)
    return {name: sum(times) / len(games) for name, times in best.items()}


def measure() -> list[Row]:
    """One row for each size, in seconds a game."""
    rows = []
    for groups, tasks, robots, games, repeats, target in SIZES:
        rng = random.Random(f"{groups} x {tasks}")
        mean = mean_seconds(
            [random_game(rng, groups, tasks, robots) for _ in range(games)], repeats
        )
        peer = min(PEERS, key=mean.get)
        name = f"allocate, {groups} group{'s' * (groups > 1)} x {tasks} tasks"
        rows.append(beside(name, mean["ours"], peer, mean[peer], target))
    return rows
