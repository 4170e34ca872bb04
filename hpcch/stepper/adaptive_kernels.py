"""Kernels of the adaptive scheme. Stacks are indexed (phase, x, y, z), and the state's are wide.

With several phases, the last slot of `increments` holds the multiplier's increment: that phase's
own increment is minus the sum of the others. With the `root` r of a sharp solid's weight, `increments` holds
r d, and sums have the weight r². Otherwise `root` is None. With one phase `increments` may lack the upper
layers, which are then left alone.
"""

from typing import Any, NamedTuple

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    larger,
    like,
    load,
    peak,
    smaller,
    store,
    total,
)
from hpcch.kernels.windows import prefetch_row
from hpcch.model.weights import inverse
from hpcch.parallel.arrays import Array
from hpcch.stepper.tuning import PURITY, TAIL_SLOPE

# The columns of a summary: max |d|, max |v|, the metric's needed shift, Σ v², Σ v d, Σ v² (1 − 2u), the new
# volume, and at OVERLAPS + j, Σ u u_j for each later phase j. With one field, that phase is 1 − u.
LARGEST, FASTEST, SHIFT, SPEED, PUSH, BEND, VOLUME, OVERLAPS = range(8)


@helper
def _plane_size(array: Array) -> int:
    return array.shape[-2] * array.shape[-1]


@helper
def _start(stack: Array, phase: int, x: int, planes: int) -> int:
    """Where one of a slab's `planes` starts in a plain or a wide stack."""
    return (phase * stack.shape[1] + x + (stack.shape[1] - planes) // 2) * _plane_size(stack)


@helper
def _runs(state: Array, increments: Array) -> tuple[int, int]:
    """The number of unbroken runs of nodes in a plane of both, and their length."""
    if increments.shape[-1] == state.shape[-1]:
        return 1, _plane_size(state)
    return increments.shape[-2], increments.shape[-1]


@helper
def _clip(u: Lanes) -> Lanes:
    return smaller(larger(u, 0.0), 1.0)


@helper
def _times(value: Lanes, root: Any, node: int, left: int) -> Lanes:
    if root is None:
        return value
    return value * load(root, node, left)


@helper
def _over(value: Lanes, root: Any, node: int, left: int) -> Lanes:
    if root is None:
        return value
    return value * inverse(load(root, node, left))


@helper
def _sum_plane(
    x: int, phase: int, u: Array, changes: Array, increments: Array, root: Any, ratio: float, out: Array
) -> None:
    planes, (runs, length) = increments.shape[1], _runs(u, increments)
    state, step = _start(u, phase, x, planes), _start(increments, phase, x, planes)
    largest = fastest = speed = push = bend = like(changes, 0.0)
    volume = overlap = like(u, 0.0)
    for run in range(runs):
        for i in range(0, length, WIDTH):
            node, left = run * u.shape[-1] + i, length - i
            value, change = load(u, state + node, left), load(changes, state + node, left)
            prefetch_row(u, state + node)
            prefetch_row(changes, state + node)
            increment = load(increments, step + run * length + i, left)
            place = root, x * _plane_size(u) + node, left
            volume += _times(_times(value + (ratio * change + _over(increment, *place)), *place), *place)
            overlap += _times(_times(_clip(value) * (1.0 - _clip(value)), *place), *place)
            change = _times(change, *place)
            largest = larger(largest, abs(increment))
            fastest = larger(fastest, abs(change))
            speed += change * change
            push += change * increment
            # u has moved on by half of v since v was centred on it.
            bend += (1.0 + change - 2.0 * like(changes, value)) * change * change
    out[LARGEST], out[FASTEST] = peak(largest), peak(fastest)
    out[SPEED], out[PUSH] = total(speed), total(push)
    out[BEND], out[VOLUME], out[OVERLAPS + phase + 1] = total(bend), total(volume), total(overlap)
    for other in range(phase + 1, u.shape[0]):
        theirs, overlap = _start(u, other, x, planes), like(u, 0.0)
        for i in range(0, length, WIDTH):
            overlap += _clip(load(u, state + i, length - i)) * _clip(load(u, theirs + i, length - i))
        out[OVERLAPS + other] = total(overlap)


@Kernel
def summarize(
    x: int, u: Array, changes: Array, increments: Array, root: Any, ratio: float, out: Array
) -> None:
    """Fill out[x, phase], for each phase but the last. A NaN shows in the volume."""
    for phase in range(out.shape[1]):
        _sum_plane(x, phase, u, changes, increments, root, ratio, out[x, phase])


class Update(NamedTuple):
    ratio: float
    #: The share of its last change by which the multiplier was extrapolated.
    memory: float
    #: The share taken off v where u is 0 or 1.
    damping: float
    #: How far the mean acceleration moves towards that of this step.
    blend: float


@helper
def follow_acceleration(
    accelerations: Array, node: int, left: int, u: Lanes, change: Lanes, increment: Lanes, update: Update
) -> None:
    """Update the running mean of δt² ∂²ψ/∂t², where u = 1/(1 + exp(−ψ)). It fades out in the profile's tails.

    ψ is the distance from the interface. Unlike ∂²u/∂t², its acceleration is zero in steady motion. With δt²
    inside the mean, long steps after a fast event do not magnify what is left of that event.
    """
    if not accelerations.size or update.ratio == 0:
        return
    u = like(accelerations, u)
    slope = u * (1.0 - u)
    reciprocal = slope / (slope * slope + TAIL_SLOPE**2)
    travel = (0.5 + 0.5 / update.ratio) * change * (change - increment) * (1.0 - 2.0 * u) * reciprocal
    mean = load(accelerations, node, left)
    mean += update.blend * ((increment - travel) * reciprocal - mean)
    store(accelerations, node, left, mean)


@helper
def damped(change: Lanes, slope: Lanes, damping: float) -> Lanes:
    """Less that share in a pure phase, and less nothing where `slope`, a multiple of s, has reached 1."""
    if damping == 0:
        return change
    return change * like(change, 1.0 - damping * larger(1.0 - abs(slope), 0.0))


@helper
def _damped(change: Lanes, u: Lanes, damping: float) -> Lanes:
    return damped(change, PURITY * (u * (1.0 - u)), damping)


@helper
def _commit_single(
    x: int,
    u: Array,
    changes: Array,
    increments: Array,
    root: Any,
    accelerations: Array,
    update: Update,
    correction: float,
) -> None:
    state, (runs, length) = _start(u, 0, x, increments.shape[1]), _runs(u, increments)
    for run in range(runs):
        for i in range(0, length, WIDTH):
            within, left = run * u.shape[-1] + i, length - i
            node, plain = state + within, x * _plane_size(u) + within
            value = load(u, node, left)
            prefetch_row(u, node)
            prefetch_row(changes, node)
            prefetch_row(accelerations, plain)
            increment = _over(load(increments, (x * runs + run) * length + i, left), root, plain, left)
            change = update.ratio * load(changes, node, left) + increment
            follow_acceleration(accelerations, plain, left, value, change, increment, update)
            value += change + correction * _clip(value) * (1.0 - _clip(value))
            store(u, node, left, value)
            store(changes, node, left, _damped(change, value, update.damping))


@helper
def _commit_coupled(
    x: int,
    u: Array,
    changes: Array,
    increments: Array,
    accelerations: Array,
    update: Update,
    corrections: Array,
    room: Array,
    multiplier: Array,
) -> None:
    planes, size, last = increments.shape[1], _plane_size(u), u.shape[0] - 1
    state, wide, plain = _start(u, 0, x, planes), u.shape[1] * size, planes * size
    for i in range(0, size, WIDTH):
        node, step, left = state + i, x * size + i, size - i
        present = pull = like(u, 0.0)
        for phase in range(last + 1):
            share = _clip(load(u, phase * wide + node, left))
            present += share
            pull += share * corrections[phase]
        rest = load(room, step, left)
        rest_change = rest_increment = like(changes, 0.0)
        for phase in range(last):
            value = load(u, phase * wide + node, left)
            increment = load(increments, phase * plain + step, left)
            change = update.ratio * load(changes, phase * wide + node, left) + increment
            follow_acceleration(accelerations, phase * plain + step, left, value, change, increment, update)
            value += change + _clip(value) * (corrections[phase] * present - pull)
            change = _damped(change, value, update.damping)
            store(u, phase * wide + node, left, value)
            store(changes, phase * wide + node, left, change)
            rest -= value
            rest_change -= change
            rest_increment -= increment
        value = load(u, last * wide + node, left)
        follow_acceleration(
            accelerations, last * plain + step, left, value, rest_change, rest_increment, update
        )
        store(u, last * wide + node, left, rest)
        store(changes, last * wide + node, left, rest_change)
        drift = update.memory * load(multiplier, wide + node, left) + load(
            increments, last * plain + step, left
        )
        store(multiplier, wide + node, left, drift)
        store(multiplier, node, left, load(multiplier, node, left) + drift)


@Kernel
def commit(
    x: int,
    u: Array,
    changes: Array,
    increments: Array,
    root: Any,
    accelerations: Array,
    update: Update,
    corrections: Array,
    room: Array,
    multiplier: Array,
) -> None:
    """Accept a step. Phase k also gains Σ_j u_k u_j (c_k − c_j), and the last takes what is left of `room`.

    `multiplier` stacks λ and its last change, and is as wide as u. One phase reads neither it nor `room`.
    `accelerations` may be empty.
    """
    if u.shape[0] == 1:
        _commit_single(x, u, changes, increments, root, accelerations, update, corrections[0])
    else:
        _commit_coupled(x, u, changes, increments, accelerations, update, corrections, room, multiplier)
