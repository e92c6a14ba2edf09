"""The exact solver: pour the groups into the tasks one at a time, staying at an equilibrium.

A group's *value* is its best utility, and it uses only tasks with price − cost = value. Groups
and the tasks that they use form a forest. Robots poured into a group lower every price and value
in its tree by the same amount, the *drop*, and each task there takes γ · drop of them. That goes
on until one of four things happens:

- the group has no robots left;
- a group of the tree finds an outside task as good as its own, and two trees join;
- a group is pushed off a task altogether, and the tree splits;
- a group's value reaches 0, and from then on the robots that it displaces idle.
"""

from math import inf

IDLING = -1
"""The key of idling in a `Flow`."""

Flow = dict[int, float]
"""How many of a group's robots go to each task that it uses."""


def pour(
    prices: list[float], gamma: list[float], costs: list[list[float]], idle: list[float]
) -> list[Flow]:
    """Each group's flow at the equilibrium. `prices` are those before the round, and are used up."""
    flows: list[Flow] = []
    values: list[float] = []
    options: list[list[tuple[float, int, float]]] = []
    users: list[list[int]] = [[] for _ in prices]
    resting = [0.0] * len(idle)
    for root, left in enumerate(idle):
        mine = sorted(
            [(prices[k] - c, k, c) for k, c in enumerate(costs[root]) if prices[k] > c],
            reverse=True,
        )
        options.append(mine)
        if not (mine and left):
            flows.append({})
            values.append(0.0)
            resting[root] = left
            continue
        value, task, _ = mine[0]
        values.append(value)
        flows.append({task: 0.0})
        users[task].append(root)
        for _ in range(1000 + 100 * (len(prices) + len(idle))):
            members = [(root, IDLING)]
            weight: dict[int, float] = {}
            owner: dict[int, tuple[int, int]] = {}
            sink = None
            for member in members:
                group, via = member
                if values[group] <= 0.0:
                    sink = member
                    break
                for task in flows[group]:
                    if task != via:
                        weight[task] = gamma[task]
                        owner[task] = member
                        for other in users[task]:
                            if other != group:
                                members.append((other, task))
            if sink:
                path = []
                group, via = sink
                amount = left
                while via != IDLING:
                    amount = min(amount, flows[group][via])
                    path.append((group, via, owner[via][0]))
                    group, via = owner[via]
                for group, via, parent in path:
                    flows[parent][via] += amount
                    flows[group][via] -= amount
                    if flows[group][via] <= 0.0:
                        del flows[group][via]
                        users[via].remove(group)
                resting[sink[0]] += amount
                left -= amount
                if left <= 0.0:
                    break
                continue
            drop = inf
            event = None
            rates = {}
            for group, via in reversed(members):
                rate = 0.0
                for task in flows[group]:
                    if task != via:
                        rate += weight[task]
                rates[group] = rate
                if rate and via != IDLING:
                    weight[via] += rate
                    if flows[group][via] / rate < drop:
                        drop = flows[group][via] / rate
                        event = group, via
            if left / rate <= drop:
                drop = left / rate
                event = None
            for group, via in members:
                value = values[group]
                if value < drop:
                    drop = value
                    event = group, IDLING
                floor = value - drop
                for bound, task, cost in options[group]:
                    if bound <= floor:
                        break
                    if prices[task] - cost > floor and task not in weight:
                        floor = prices[task] - cost
                        drop = max(value - floor, 0.0)
                        event = group, task
            amount = left if event is None else drop * rate
            for group, via in members:
                values[group] -= drop
                flow = flows[group]
                for task in flow:
                    if task != via:
                        flow[task] += amount * (weight[task] / rate)
                        prices[task] -= drop
                    else:
                        flow[task] = max(0.0, flow[task] - amount * (rates[group] / rate))
            left -= amount
            if event is None or left <= 0.0:
                break
            group, task = event
            if task in flows[group]:
                del flows[group][task]
                users[task].remove(group)
            elif task != IDLING:
                flows[group][task] = 0.0
                users[task].append(group)
    for flow, robots in zip(flows, resting, strict=True):
        if robots:
            flow[IDLING] = robots
    return flows
