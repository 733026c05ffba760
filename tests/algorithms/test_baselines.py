"""Generations of CMODE and CCGDE3, against plain loops that share only the random draws."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxdpcc
from jaxdpcc.operators.draws import Stream

SIZE, VARIABLES = 16, 6


def objectives(x):
    return [((x - 0.3) ** 2).sum(), ((x - np.linspace(0.1, 0.9, VARIABLES)) ** 2).sum()]


def dominates(a, b):
    return (a <= b).all() and (a < b).any()


def front(f, among):
    return [i for i in among if not any(dominates(f[j], f[i]) for j in among)]


def by_crowding(f, members):
    """The least crowded first."""
    distance = dict.fromkeys(members, 0.0)
    for values in f.T:
        order = sorted(members, key=values.__getitem__)
        distance[order[0]] = distance[order[-1]] = np.inf
        for below, i, above in zip(order, order[1:], order[2:], strict=False):
            distance[i] += (values[above] - values[below]) / np.ptp(values[order])
    return sorted(members, key=lambda i: -distance[i])


def scored(x):
    return np.array([objectives(row) for row in x])


def others(picks, own):
    """Draws below n - 1, as members other than `own`."""
    return [pick + (pick >= own) for pick in picks]


def generations(algorithm, seed):
    """Each generation's stream, with the states before and after it."""
    problem = jaxdpcc.Problem(objectives, np.zeros(VARIABLES), 1)
    optimizer, key = jaxdpcc.build(problem, algorithm, population=SIZE), jax.random.key(seed)
    kind = type(optimizer)
    state = jax.device_get(jax.jit(kind.init)(optimizer, key))
    for number in range(1, 5):
        before, state = state, jax.device_get(jax.jit(kind.step)(optimizer, key, state)[0])
        yield Stream.from_key(key).child(number), before, state


def gde3_turn(streams, own, other, varied):
    picks = np.column_stack(streams.distinct(len(own) - 1, 3))
    best = front(scored(other), range(len(other)))
    partners, trials = np.array(streams.named("partner").below(len(best))), []
    for i in range(len(own)):
        a, b, c = own[others(picks[i], i)]
        trials.append(np.where(varied, np.clip(a + 0.5 * (b - c), 0, 1), other[best[partners[i]]]))
    x = np.vstack([trials, own])
    f, kept = scored(x), []
    left = [i for i in range(len(x)) if not dominates(f[(i + len(own)) % len(x)], f[i])]
    repeats = [i for i in left if any((f[j] == f[i]).all() for j in left if j < i)]
    left = [i for i in left if i not in repeats]
    while left and len(kept) < len(own):
        kept += by_crowding(f, front(f, left))[: len(own) - len(kept)]
        left = [i for i in left if i not in kept]
    return x[(sorted(kept) + repeats)[: len(own)]]


@pytest.mark.parametrize("seed", [1, 2])
def test_ccgde3(seed):
    for stream, before, after in generations("ccgde3", seed):
        first, second = np.split(before.population.variables, 2)
        species = before.memory["species"]
        assert np.bincount(species).tolist() == [3, 3]
        streams = [stream.child(k).child(np.arange(SIZE // 2)) for k in (0, 1)]
        first = gde3_turn(streams[0], first, second, species == 0)
        second = gde3_turn(streams[1], second, first, species == 1)
        np.testing.assert_allclose(after.population.variables, [*first, *second], atol=1e-6)


def cmode_trials(streams, x, memory):
    """The trials of the archive and then of both subpopulations, and each one's F and CR."""
    members, f, trials, controls = int(memory["members"]), scored(x), [], []
    u = np.array(streams.named("controls").uniform(4))
    donors = np.column_stack(streams.distinct(members if members >= 4 else len(x), 3))
    mates = np.column_stack(streams.distinct(19, 2))
    guides = np.array(streams.named("guide").below(members))
    forced = np.array(streams.named("forced").below(VARIABLES))
    crossing = np.array(streams.named("crossover").uniform(VARIABLES))
    for i in range(len(x)):
        if i < SIZE:  # jDE
            target, (scale, rate) = x[i % members], memory["controls"][i % members]
            scale = 0.1 + 0.9 * u[i, 0] if u[i, 2] < 0.1 else scale
            rate = u[i, 1] if u[i, 3] < 0.1 else rate
            mutant = x[donors[i, 0]] + scale * (x[donors[i, 1]] - x[donors[i, 2]])
        else:  # JADE
            m, own = divmod(i - SIZE, 20)
            rows, target = slice(i - own, i - own + 20), x[i]
            cauchy = stats.cauchy(memory["means"][m, 0], 0.1)
            scale = min(cauchy.ppf(cauchy.cdf(0) + u[i, 0] * cauchy.sf(0)), 1)
            rate = np.clip(stats.norm.ppf(u[i, 1], memory["means"][m, 1], 0.1), 0, 1)
            best, (r1, r2) = x[rows][f[rows, m].argmin()], x[rows][others(mates[i], own)]
            mutant = target + scale * (best - target + r1 - r2 + x[guides[i]] - target)
        taken = (crossing[i] < rate) | (np.arange(VARIABLES) == forced[i])
        trials.append(np.clip(np.where(taken, mutant, target), 0, 1))
        controls.append((scale, rate))
    return np.array(trials), np.array(controls)


@pytest.mark.parametrize("seed", [1, 2])
def test_cmode(seed):
    for stream, before, after in generations("cmode", seed):
        x, means = before.population.variables.astype(float), before.memory["means"].copy()
        trials, controls = cmode_trials(stream.child(np.arange(len(x))), x, before.memory)
        for m in (0, 1):
            rows = SIZE + 20 * m + np.arange(20)
            won = rows[scored(trials[rows])[:, m] < scored(x[rows])[:, m]]
            x[won], (scale, rate) = trials[won], controls[won].T
            means[m] += 0.1 * (np.array([(scale**2).sum() / scale.sum(), rate.mean()]) - means[m])
        np.testing.assert_allclose(after.population.variables[SIZE:], x[SIZE:], atol=1e-5)
        np.testing.assert_allclose(after.memory["means"], means, atol=1e-5)

        candidates = np.vstack([trials, x[:SIZE]])
        f = scored(candidates)
        kept = by_crowding(f, front(f, range(len(f))))[:SIZE]
        assert after.memory["members"] == len(kept)
        found = after.population.variables[: len(kept)]
        np.testing.assert_allclose(found, candidates[kept], atol=1e-5)
        controls = np.vstack([controls, before.memory["controls"]])[kept]
        np.testing.assert_allclose(after.memory["controls"][: len(kept)], controls, atol=1e-5)
